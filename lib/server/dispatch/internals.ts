// The private fields of Fastify that the plugin reads. Each is found by the description of its symbol, which a
// minifier keeps: https://github.com/fastify/fastify/blob/v5.12.10/lib/symbols.js
import type { FastifyInstance, FastifyRequest } from 'fastify'

export function privateKey (holder: object, description: string): symbol {
  // A field that is gone reads as undefined.
  return Object.getOwnPropertySymbols(holder).find((key) => key.description === description) ?? Symbol(description)
}

function privateField<Value> (holder: object, description: string): Value {
  return Reflect.get(holder, privateKey(holder, description))
}

/** A scope, and all that were registered in it. */
export function scopesBelow (scope: FastifyInstance): FastifyInstance[] {
  return [scope, ...privateField<FastifyInstance[]>(scope, 'fastify.children').flatMap(scopesBelow)]
}

export function firstRequestHookOf (scope: FastifyInstance): unknown {
  return privateField<{ onRequest: unknown[] }>(scope, 'fastify.hooks').onRequest[0]
}

/** The listener by which Fastify aborts `request.signal` when the raw request closes, once there is a signal. */
export function abortListenerOf (request: FastifyRequest): (() => void) | undefined {
  return privateField<(() => void) | null>(request, 'fastify.request.onAbort') ?? undefined
}
