import { createRequire } from 'node:module'
import { setTimeout as sleep } from 'node:timers/promises'
import { serve } from '../client/helpers.js'

/** The CommonJS build, which the coverage follows. */
export const { learn } = createRequire(import.meta.url)('fastify-multiplex/learn')
export const KEY = 'fastify-multiplex'

export function memory (text) {
  const items = new Map(text === undefined ? [] : [[KEY, text]])
  return {
    items,
    getItem: (key) => items.get(key) ?? null,
    setItem: (key, value) => items.set(key, value),
    removeItem: (key) => items.delete(key)
  }
}

/** A server whose responses are `state.respond(path, request)`, and pages that learn from it. */
export async function site (t, respond, options) {
  const state = { respond }
  const served = await serve(t, options, (app) =>
    app.all(
      '/api/*',
      async (request, reply) => (await state.respond(request.url.slice('/api'.length), request, reply)) ?? {}
    )
  )

  /** A new client, as after a page load. */
  function page (learnOptions, { user = 'Bearer ann', ...clientOptions } = {}) {
    const fetch = served.client(clientOptions)
    const learner = learnOptions && learn(fetch, learnOptions)
    const get = async (path, init) =>
      (await fetch(`/api${path}`, { ...init, headers: { authorization: user, ...init?.headers } })).json()

    /** Gives what the screen has returned, its HTTP requests, and the calls that ran but that it did not make. */
    async function open (url, screen) {
      const made = []
      served.wire.length = served.ran.length = 0
      learner?.visit(url)
      const value = await screen((path, init) => {
        made.push(path)
        return get(path, init)
      })
      await sleep(5)
      learner?.visit('/')
      await sleep(2)
      return { value, requests: served.wire.length, wasted: served.ran.length - made.length }
    }
    return { fetch, learner, get, open }
  }
  return { ...served, state, page }
}
