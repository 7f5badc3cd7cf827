// The documented members of Node's request, response and socket, in a call and alone.
import { each, listen, paths, send, sendBatch } from '../helpers.js'

const MEMBERS = {
  request: `aborted complete destroy headers headersDistinct httpVersion httpVersionMajor httpVersionMinor method rawHeaders
    rawTrailers setTimeout socket trailers trailersDistinct url pipe read readableEnded destroyed`,
  response: `addTrailers appendHeader chunkedEncoding closed connection cork destroy destroyed end finished flushHeaders getHeader
    getHeaderNames getHeaders getRawHeaderNames hasHeader headersSent pipe removeHeader req sendDate setHeader setHeaders setTimeout
    socket statusCode strictContentLength uncork writable writableCorked writableEnded writableFinished writableHighWaterMark
    writableLength writableNeedDrain writableObjectMode write writeContinue writeEarlyHints writeHead writeProcessing`,
  socket: `address allowHalfOpen bufferSize bytesRead bytesWritten closed connect connecting cork destroy destroyed destroySoon end
    isPaused localAddress localFamily localPort pause pending pipe read readable readableEnded readableHighWaterMark readableLength
    readyState ref remoteAddress remoteFamily remotePort resetAndDestroy resume server setEncoding setKeepAlive setNoDelay setTimeout
    uncork unpipe unref writable writableCorked writableEnded writableFinished writableHighWaterMark writableLength write`
}

async function aloneAndBatched (app, path) {
  const origin = await listen(app)
  const headers = { 'accept-language': 'sv' }
  const [result] = (await sendBatch(origin, paths(path), { headers })).json()
  return [JSON.parse(result.body), (await send(origin, { path, headers })).json()]
}

each('every member is there, with the type that it has alone', async (t, build) => {
  const app = await build()
  app.get('/', async (request, reply) => {
    const holders = { request: request.raw, response: reply.raw, socket: request.socket }
    return Object.entries(MEMBERS).flatMap(([of, names]) => names.split(/\s+/).map((name) => `${of}.${name}: ${typeof holders[of][name]}`))
  })
  const [batched, alone] = await aloneAndBatched(app, '/')
  t.strictSame(batched, alone)
  t.notMatch(alone.join(), /undefined/)
})

each('interim responses, corks and trailers do no harm, and their callbacks run', async (t, build) => {
  const app = await build()
  app.get('/', async ({ raw, socket }, reply) => {
    await new Promise((resolve) => reply.writeEarlyHints({ link: '</a.css>; rel=preload' }, resolve))
    await new Promise((resolve) => reply.raw.writeProcessing(resolve))
    reply.raw.writeContinue()
    const facts = [raw.headersDistinct['accept-language'], raw.trailers, raw.rawTrailers, socket.readyState, socket.isPaused(), socket.read()]
    reply.hijack().raw.cork()
    reply.raw.flushHeaders()
    reply.raw.write(JSON.stringify([...facts, socket.server === app.server, reply.raw.headersSent]))
    reply.raw.uncork()
    reply.raw.addTrailers({ 'x-sum': '1' })
    reply.raw.end()
  })
  const [batched, alone] = await aloneAndBatched(app, '/')
  t.strictSame(batched, alone)
})

each('a socket that was destroyed reads as closed', async (t, build) => {
  const app = await build()
  let state
  app.get('/', ({ socket }) => { state = [socket.destroy().readyState, socket.closed] })
  await sendBatch(await listen(app), paths('/'))
  t.strictSame(state, ['closed', true])
})
