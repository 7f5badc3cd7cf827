// Serves the page that compares direct and batched calls, and the route that it calls.
import { readFile } from 'node:fs/promises'
import { setTimeout } from 'node:timers/promises'
import type { FastifyInstance } from 'fastify'

const FILES = [
  ['/', 'text/html', new URL('../../example/page.html', import.meta.url)],
  ['/page.js', 'text/javascript', new URL('page.js', import.meta.url)],
  ['/client.js', 'text/javascript', new URL(import.meta.resolve('fastify-multiplex/client'))]
] as const

const querystring = { type: 'object', properties: { ms: { type: 'integer', minimum: 0, maximum: 5000, default: 100 } } }

export async function waterfall (app: FastifyInstance): Promise<void> {
  for (const [path, type, file] of FILES) {
    app.get(path, async (_request, reply) => await reply.type(`${type}; charset=utf-8`).send(await readFile(file)))
  }

  app.get<{ Querystring: { ms: number } }>('/slow', { schema: { querystring } }, async (request, reply) => {
    await setTimeout(request.query.ms)
    return await reply.header('cache-control', 'no-store').send({ waited: request.query.ms })
  })
}
