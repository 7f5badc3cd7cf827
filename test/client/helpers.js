import { Readable } from 'node:stream'
import { brotliCompressSync, deflateSync, gzipSync } from 'node:zlib'
import { createMultiplexFetch } from '../../dist/lib/client/index.js'
import { addEcho, buildApp, listen } from '../helpers.js'

export { createMultiplexFetch }

/** A listening app. `wire` lists the requests that came over a socket, and `ran` the ones that reached a handler. */
export async function serve (t, options, addRoutes) {
  const app = await buildApp(t, options)
  const [wire, ran, batches] = [[], [], []]
  app.addHook('onRequest', async ({ multiplex, method, url }) => { if (multiplex === null) wire.push(`${method} ${url}`) })
  app.addHook('preHandler', async (request) => {
    if (request.routeOptions.url === '/multiplex') batches.push({ subs: request.body, headers: request.headers })
    else ran.push(`${request.method} ${request.url}`)
  })
  app.addContentTypeParser('*', { parseAs: 'buffer' }, async (_request, bytes) => bytes)
  addEcho(app)
  app.get('/text/:text', async (request) => request.params.text)
  app.get('/bytes', async () => Buffer.from([0, 255, 128]))
  app.get('/stream', async () => Readable.from(['\ufeffa', 'b']))
  app.all('/status/:code', (request, reply) => { reply.hijack().raw.writeHead(Number(request.params.code), { 'x-a': '1' }).end('text') })
  app.all('/redirect/:code', async (request, reply) => reply.redirect(request.query.to, Number(request.params.code)))
  app.get('/packed/:as', async ({ params: { as } }, reply) =>
    reply.header('content-encoding', as).send({ gzip: gzipSync, deflate: deflateSync, br: brotliCompressSync }[as]('unpacked')))
  app.all('/excluded', { config: { multiplex: false } }, async (request) => `direct ${request.body}`)
  await addRoutes?.(app)
  const origin = await listen(app)
  return { app, origin, wire, ran, batches, client: (more) => createMultiplexFetch({ endpoint: `${origin}/multiplex`, ...more }) }
}

export const texts = (calls) => Promise.all(calls.map(async (call) => await (await call).text()))
export const statuses = (calls) => Promise.all(calls.map(async (call) => (await call).status))
export const BATCH = 'POST /multiplex'
