import type { IncomingMessage, ServerResponse } from 'node:http'
import type { FastifyRequest } from 'fastify'
import { signalOf } from './fastify.js'

/** Does to the request and the response what Node does when a client goes away. */
export function hangUp (response: ServerResponse, request: FastifyRequest | undefined): void {
  const raw: IncomingMessage = response.req
  raw.aborted = true
  // A stream that the handler sends later is released only if the response reads as closed.
  Object.defineProperty(response, 'closed', { value: true })
  response.destroy()
  // Made now, the signal is aborted for a handler that looks later.
  if (request !== undefined) signalOf(request)
  process.nextTick(() => {
    raw.emit('aborted')
    raw.emit('close')
  })
}

/** A response that was hung up on emits nothing more, so only its `end` tells that the app is done with it. */
export function onEnd (response: ServerResponse, listener: () => void): void {
  const { end } = response
  response.end = (...args: unknown[]) => {
    response.end = end
    listener()
    return Reflect.apply(end, response, args)
  }
}
