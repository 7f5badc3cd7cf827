// What Fastify and Node have and their types lack. "What we assume" in docs/development.md names the test for each.
import type { IncomingMessage, Server } from 'node:http'
import type { Socket } from 'node:net'
import type { FastifyInstance, FastifyRequest, HTTPMethods } from 'fastify'

type GenReqId = (raw: IncomingMessage) => string

/** Each scope inherits from the one that it was registered in. */
export function rootOf (scope: FastifyInstance): FastifyInstance {
  const parent: FastifyInstance = Object.getPrototypeOf(scope)
  return 'addHook' in parent ? rootOf(parent) : scope
}

export function genReqIdOf (scope: FastifyInstance): GenReqId {
  return (scope as FastifyInstance & { genReqId: GenReqId }).genReqId
}

/** Early releases of Fastify 5 do not have this option. */
export function hasHandlerTimeout ({ initialConfig }: FastifyInstance): boolean {
  return 'handlerTimeout' in initialConfig && Boolean(initialConfig.handlerTimeout)
}

/** Fastify makes the signal on first use. Early releases have none. */
export function signalOf (request: FastifyRequest): AbortSignal | undefined {
  return request.signal
}

/** Fastify notes the URL before it calls `rewriteUrl`, and only then. */
export function wasRewritten (raw: IncomingMessage): boolean {
  // See wrapRouting in https://github.com/fastify/fastify/blob/v5.12.10/fastify.js
  return 'originalUrl' in raw
}

/** All routes share one handler. For a URL that it cannot decode, or that is too long, the router makes a new one. */
export function routerRefuses (app: FastifyInstance, { method, url = '' }: IncomingMessage): boolean {
  // See _onBadUrl in https://github.com/delvedor/find-my-way/blob/v9.10.2/index.js
  const find = (): { handler: unknown } | null => app.findRoute({ method: method as HTTPMethods, url })
  const [first, second] = [find(), find()]
  return first?.handler !== second?.handler
}

/** A server has this when it was given the option. */
export function maxHeaderSizeOf (server: Server & { maxHeaderSize?: number }): number | undefined {
  return server.maxHeaderSize
}

export function serverOf (socket: Socket & { server?: Server }): Server | undefined {
  return socket.server
}
