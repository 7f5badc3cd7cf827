// A value for `request.body` that stands for a body which is made when it is first read. Fastify sets that field by
// plain assignment, so an accessor can take its place: https://github.com/fastify/fastify/blob/v5.12.10/lib/request.js
import type { FastifyRequest } from 'fastify'

const kBody = Symbol('fastify-multiplex.body')

type WithBody = FastifyRequest & { [kBody]?: unknown }

const ACCESSOR: PropertyDescriptor = {
  get (this: WithBody) {
    if (this[kBody] instanceof LazyBody) this[kBody] = this[kBody].make()
    return this[kBody]
  },
  set (this: WithBody, body: unknown) {
    this[kBody] = body
  }
}

export class LazyBody {
  readonly make: () => unknown

  constructor (request: FastifyRequest, make: () => unknown) {
    this.make = make
    if (!Object.hasOwn(request, 'body')) return
    // On the class of the request's scope, so that later requests need no change. An accessor on each one would
    // slow down how Fastify reads all requests, direct ones too.
    Object.defineProperty(Object.getPrototypeOf(request), 'body', ACCESSOR)
    delete request.body
  }
}
