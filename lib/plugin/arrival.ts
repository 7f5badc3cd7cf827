// A batch as it arrived. App-wide hooks run again on each call, so what they do to the batch's headers and
// body must not reach the calls as well. They work on the request, and the calls are made from this copy.
// Hooks in `routeOptions` run only on the batch, so their changes are carried over.
import type { IncomingHttpHeaders, IncomingMessage } from 'node:http'
import type { FastifyInstance, FastifyRequest } from 'fastify'
import { isInjection } from 'light-my-request'
import { copyJson } from '../model/json.js'

const kArrival = Symbol('fastify-multiplex.arrival')

export class Arrival {
  readonly headers: IncomingHttpHeaders
  body: unknown
  /** The JSON that `body` was parsed from. */
  text = ''
  bytes = 0
  #headersBefore: IncomingHttpHeaders = {}

  constructor (headers: IncomingHttpHeaders) {
    this.headers = headers
  }

  /** Call it before any hook. */
  static note (raw: IncomingMessage, app: FastifyInstance): void {
    const wasRewritten = 'originalUrl' in raw && cameStraightIn(raw, app)
    Reflect.set(raw, kArrival, new Arrival(wasRewritten ? headersOnTheWire(raw) : { ...raw.headers }))
  }

  static of (request: FastifyRequest): Arrival {
    return Reflect.get(request.raw, kArrival)
  }

  /** Keeps the body, and returns a copy for the request. */
  keepBody (body: unknown): unknown {
    this.body = body
    return copyJson(body)
  }

  beforeOwnHooks (request: FastifyRequest): void {
    this.#headersBefore = { ...request.headers }
    if (this.body !== undefined) request.body = this.body
  }

  afterOwnHooks (request: FastifyRequest): void {
    const { headers } = request
    for (const name of Object.keys({ ...this.#headersBefore, ...headers })) {
      if (headers[name] !== this.#headersBefore[name]) this.headers[name] = headers[name]
    }
    if (this.body !== undefined) request.body = this.keepBody(request.body)
  }
}

/** Code in front of Fastify, such as a `serverFactory`, does not run for calls, so its changes must stand. */
function cameStraightIn (raw: IncomingMessage, app: FastifyInstance): boolean {
  if (isInjection(raw)) return true
  const isOwnServer = Reflect.get(raw.socket, 'server') === app.server
  return isOwnServer && app.server.listeners('request').every((listener) => listener === app.routing)
}

/** For an app with `rewriteUrl`, which has run by now and runs again on each call. */
function headersOnTheWire ({ rawHeaders, headers: merged }: IncomingMessage): IncomingHttpHeaders {
  const headers: IncomingHttpHeaders = {}
  for (let i = 0; i < rawHeaders.length; i += 2) {
    const name = String(rawHeaders[i]).toLowerCase()
    // Node has its own rules for joining the values of a repeated name.
    headers[name] = Object.hasOwn(headers, name) ? merged[name] : rawHeaders[i + 1]
  }
  return headers
}
