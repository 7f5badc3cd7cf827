import { Readable } from 'node:stream'
import { brotliCompressSync, deflateSync, gzipSync } from 'node:zlib'
import { createMultiplexFetch } from '../../dist/lib/client/index.js'
import { addEcho, buildApp, listen } from '../helpers.js'

export { createMultiplexFetch }

const PACKERS = { gzip: gzipSync, deflate: deflateSync, br: brotliCompressSync }

/** A listening app. `wire` lists the requests that came over a socket, and `ran` the ones that reached a handler. */
export async function serve (t, options, addRoutes) {
  const app = await buildApp(t, options)
  const [wire, ran, batches] = [[], [], []]
  app.addHook('onRequest', async ({ multiplex, method, url }) => {
    if (multiplex === null) wire.push(`${method} ${url}`)
  })
  app.addHook('preHandler', async (request) => {
    if (request.routeOptions.url === '/multiplex') batches.push({ subs: request.body, headers: request.headers })
    else ran.push(`${request.method} ${request.url}`)
  })
  app.addContentTypeParser('*', { parseAs: 'buffer' }, async (_request, bytes) => bytes)
  addEcho(app)
  app.get('/text/:text', async (request) => request.params.text)
  app.get('/bytes', async () => Buffer.from([0, 255, 128]))
  app.get('/stream', async () => Readable.from(['\ufeffa', 'b']))
  app.all('/status/:code', (request, reply) => {
    reply.hijack().raw.writeHead(Number(request.params.code), { 'x-a': '1' }).end('text')
  })
  app.all('/redirect/:code', async (request, reply) => reply.redirect(request.query.to, Number(request.params.code)))
  app.all('/packed/:as', async ({ params: { as } }, reply) =>
    reply
      .header('content-encoding', as)
      .send(as.split(',').reduce((body, coding) => PACKERS[coding](body), 'unpacked'))
  )
  app.all('/excluded', { config: { multiplex: false } }, async (request) => `direct ${request.body}`)
  await addRoutes?.(app)
  const origin = await listen(app)
  return {
    app,
    origin,
    wire,
    ran,
    batches,
    client: (more) => createMultiplexFetch({ endpoint: `${origin}/multiplex`, ...more })
  }
}

export const texts = (calls) => Promise.all(calls.map(async (call) => await (await call).text()))
export const statuses = (calls) => Promise.all(calls.map(async (call) => (await call).status))
export const BATCH = 'POST /multiplex'

/** A client with a stand-in for its page. `sent` has a line for each of its HTTP requests. */
export async function inPage (t, { pageOrigin, ...options }, addRoutes) {
  const served = await serve(t, {}, addRoutes)
  const document = { defaultView: new EventTarget(), hidden: false, baseURI: `${pageOrigin ?? served.origin}/page` }
  t.intercept(globalThis, 'location', { value: new URL(document.baseURI), configurable: true })
  t.intercept(globalThis, 'document', { value: document, configurable: true })
  const sent = []
  const client = createMultiplexFetch({
    ...options,
    fetch (input, init) {
      const url = new URL(input, served.origin)
      sent.push([url.pathname, init?.cache, init?.keepalive && 'keepalive'].filter(Boolean).join(' '))
      return fetch(url, init)
    }
  })
  return { ...served, document, client, sent, fire: (type) => document.defaultView.dispatchEvent(new Event(type)) }
}
