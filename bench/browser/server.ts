// A library's API, as REST and as tRPC, in a process of its own.
import { createHash } from 'node:crypto'
import { setTimeout as sleep } from 'node:timers/promises'
import { fileURLToPath } from 'node:url'
import compress from '@fastify/compress'
import cors from '@fastify/cors'
import { initTRPC } from '@trpc/server'
import { fetchRequestHandler } from '@trpc/server/adapters/fetch'
import { build } from 'esbuild'
import Fastify, { type FastifyInstance } from 'fastify'
import multiplex from 'fastify-multiplex'
import { z } from 'zod'
import { serveParent } from '../shared/child.js'
import type { Book } from './pages.js'

const [, , protocol, certificate] = process.argv
const options = { https: { key: certificate, cert: certificate }, routerOptions: { maxParamLength: 5000 } }
// The routes and plugins are the same for both protocols, although Fastify's types differ.
const app = (protocol === 'HTTP/2' ? Fastify({ ...options, http2: true }) : Fastify(options)) as FastifyInstance

const BY_ID = z.object({ id: z.coerce.number(), ms: z.coerce.number().default(0) })
const RANGE = z.object({ from: z.coerce.number(), count: z.coerce.number() })

function bookOf (id: number): Book & Record<string, unknown> {
  const title = createHash('sha1').update(`${id}`).digest('base64url').slice(0, 12)
  return { id, title, owner: `reader${id % 7}`, summary: 'A few words on what it is about. '.repeat(4) }
}

async function findBook ({ id, ms }: z.infer<typeof BY_ID>): Promise<Book> {
  if (ms > 0) await sleep(ms)
  return bookOf(id)
}

function listBooks ({ from, count }: z.infer<typeof RANGE>): { items: Book[] } {
  return { items: Array.from({ length: count }, (_, n) => bookOf(from + n)) }
}

await app.register(compress, { encodings: ['gzip'] })
await app.register(multiplex)
await app.register(cors, { origin: true, maxAge: 600 })

app.route({
  method: ['GET', 'POST'],
  url: '/books/:id',
  handler: ({ params, query }) => findBook(BY_ID.parse(Object.assign({}, params, query)))
})
app.get('/books', async ({ query }) => listBooks(RANGE.parse(query)))
app.get('/readers/:name', async ({ params }) => params)

const { router, procedure } = initTRPC.create()
const procedures = router({
  book: procedure.input(BY_ID).query(({ input }) => findBook(input)),
  save: procedure.input(BY_ID).mutation(({ input }) => findBook(input)),
  list: procedure.input(RANGE).query(({ input }) => listBooks(input)),
  reader: procedure.input(z.string()).query(({ input }) => ({ name: input }))
})
// @fastify/compress would hold tRPC's streamed results back, so those are left plain.
app.all('/rpc/*', { compress: false }, async ({ url, method, headers, body }, reply) => {
  const init = { method, headers: Object.entries(headers).filter(([name]) => !name.startsWith(':')) } as RequestInit
  const req = new Request(`https://host${url}`, { ...init, body: JSON.stringify(body) })
  const response = await fetchRequestHandler({ endpoint: '/rpc', req, router: procedures })
  // tRPC's own adapter for Fastify passes this on, and HTTP/2 forbids it.
  response.headers.delete('transfer-encoding')
  return reply.send(response)
})

const entryPoints = [fileURLToPath(new URL('player.js', import.meta.url))]
const { outputFiles: [player] } = await build({ entryPoints, bundle: true, globalName: 'player', write: false })
app.get('/player.js', async (_request, reply) => reply.type('text/javascript').send(player?.text))
app.get('/', async (_request, reply) =>
  reply.type('text/html').send('<link rel="icon" href="data:,"><script src="/player.js"></script>'))

await serveParent(app, {})
