// Tells when the onResponse hooks of one request run. Fastify has no public way to learn that they have ended: a hook
// of our own could not come last on every route, and would be skipped after one that throws. So this gives the one
// request a view of its route in which each hook is watched. Fastify reads them from there:
// https://github.com/fastify/fastify/blob/v5.12.10/lib/reply.js
import type { FastifyReply, FastifyRequest } from 'fastify'
import { privateKey } from '../../dispatch/internals.js'

type HookDone = (error?: unknown) => void
type ResponseHook = (request: FastifyRequest, reply: FastifyReply, done: HookDone) => Promise<unknown> | undefined
type WithRoute = Record<symbol, { onResponse?: ResponseHook[] | null } | undefined>

export function watchResponseHooks (request: FastifyRequest, listener: (areRunning: boolean) => void): void {
  const key = privateKey(request, 'fastify.context')
  const holder = request as unknown as WithRoute
  const hooks = holder[key]?.onResponse ?? []
  const watched = hooks.map((hook, place): ResponseHook => (_request, reply, done) => {
    const next: HookDone = (error) => {
      if (error || place === hooks.length - 1) listener(false)
      done(error)
    }
    listener(true)
    try {
      hook(request, reply, next)?.then?.(() => next(), (error) => next(error || new Error('A hook has rejected')))
    } catch (error) {
      next(error)
    }
    return undefined
  })
  if (watched.length > 0) holder[key] = Object.create(holder[key] as object, { onResponse: { value: watched } })
}
