// Serves the page that compares direct and batched calls, and the route that it calls.
import { readFile } from 'node:fs/promises'
import { setTimeout } from 'node:timers/promises'
import type { FastifyInstance } from 'fastify'

const FILES = [
  ['/', 'text/html', new URL('../../example/page.html', import.meta.url)],
  ['/page.js', 'text/javascript', new URL('page.js', import.meta.url)],
  ['/chart.js', 'text/javascript', new URL('chart.js', import.meta.url)],
  ['/owners.js', 'text/javascript', new URL('owners.js', import.meta.url)],
  ['/learned.js', 'text/javascript', new URL('learned.js', import.meta.url)],
  ['/learn.js', 'text/javascript', new URL(import.meta.resolve('fastify-multiplex/learn'))],
  ['/chain.js', 'text/javascript', new URL(import.meta.resolve('fastify-multiplex/chain'))],
  ['/client.js', 'text/javascript', new URL(import.meta.resolve('fastify-multiplex/client'))]
] as const

const MAX_DELAY_MS = 5000
const ms = { type: 'integer', minimum: 0, maximum: MAX_DELAY_MS, default: 100 }
const querystring = { type: 'object', properties: { ms } }

/** Loopback has no round trip to speak of, so the page asks for one. A batch pays it once, as on a real network. */
export function addRoundTrip (app: FastifyInstance): void {
  app.addHook('onRequest', async ({ headers, multiplex }) => {
    const delay = Number(headers['x-round-trip'])
    if (multiplex === null && delay > 0) await setTimeout(Math.min(delay, MAX_DELAY_MS))
  })
}

export async function waterfall (app: FastifyInstance): Promise<void> {
  for (const [path, type, file] of FILES) {
    app.get(path, { schema: { hide: true } }, async (_request, reply) =>
      await reply.type(`${type}; charset=utf-8`).send(await readFile(file)))
  }

  app.get<{ Querystring: { ms: number } }>('/slow', { schema: { querystring } }, async (request, reply) => {
    await setTimeout(request.query.ms)
    return await reply.header('cache-control', 'no-store').send({ waited: request.query.ms })
  })
}
