// Routes that use Node's own request and response.
import { Readable } from 'node:stream'
import { text } from 'node:stream/consumers'
import { pipeline } from 'node:stream/promises'
import tap from 'tap'
import { batch, buildApp, each, gate, json, outcomes, paths, until } from './helpers.js'

const hijacked = (handler) => (request, reply) => { handler(reply.hijack().raw, request.raw) }

each('writeHead, write and end take all their forms', async (t, build) => {
  const app = await build()
  const calls = []
  app.get('/object', hijacked((res) => res.writeHead(201, 'Made', { 'X-A': '1' }).end(new Uint8Array([104, 105]), () => calls.push('end'))))
  app.get('/list', hijacked((res) => res.writeHead(202, ['x-a', '1']).end('6869', 'hex')))
  app.get('/merged', hijacked((res) => res.setHeader('x-a', '1').writeHead(203, { 'x-b': '2' }).end('hi')))
  app.get('/implicit', hijacked((res) => {
    res.setHeader('x-a', '1')
    res.write('68', 'hex', () => res.write('i', () => res.end(() => calls.push('bare'))))
  }))
  app.get('/empty', hijacked((res) => res.end()))
  const results = await batch(app, paths('/object', '/list', '/merged', '/implicit', '/empty'))
  t.strictSame(results.map((result) => [result.statusCode, result.headers['x-a'], result.body]), [
    ['201', '1', 'hi'], ['202', '1', 'hi'], ['203', '1', 'hi'], ['200', '1', 'hi'], ['200', undefined, '']
  ])
  t.equal(results[2].headers['x-b'], '2')
  t.strictSame(calls.sort(), ['bare', 'end'])
})

each('a response header that HTTP forbids fails as it does alone', async (t, build) => {
  const app = await build()
  app.get('/bad', async (_request, reply) => reply.header('x-bad', 'a\r\nb').send('hi'))
  t.strictSame(outcomes(await batch(app, paths('/bad'))), [500])
})

each('the request is a stream, and the response works in a pipeline', async (t, build) => {
  const app = await build()
  const piped = gate()
  app.addContentTypeParser('application/x-raw', (_request, _payload, done) => done(null))
  app.post('/read', async (request) => [await text(request.raw), request.raw.complete, request.raw.httpVersion, request.signal.aborted])
  app.get('/pipe', hijacked((res) => pipeline(Readable.from(['a', 'b']), res).then(piped.open)))
  const sub = { method: 'POST', path: '/read', headers: { 'content-type': 'application/x-raw' } }
  const [read, empty, pipe] = await batch(app, [{ ...sub, body: 'raw' }, sub, { path: '/pipe' }])
  t.strictSame([json(read), json(empty)[0], pipe.body], [['raw', true, '1.1', false], '', 'ab'])
  await piped
})

each('tuning the connection is harmless, and the request closes when it is over', async (t, build) => {
  const app = await build()
  const closed = []
  app.get('/tune', async ({ raw, socket }, reply) => {
    raw.on('close', () => closed.push(raw.aborted))
    raw.setTimeout(0)
    reply.raw.setTimeout(0)
    reply.writeEarlyHints({ link: '</a.css>; rel=preload' })
    return socket.setNoDelay(true).setKeepAlive(true).setTimeout(0).writable && socket.readable
  })
  t.equal((await batch(app, paths('/tune')))[0].body, 'true')
  t.strictSame(closed, [false])
})

tap.test('the routing dispatcher follows Node where inject does not', async (t) => {
  const app = await buildApp(t, { dispatch: 'routing' })
  let late
  app.get('/distinct', async ({ raw }) => raw.headersDistinct.accept)
  app.get('/pairs', hijacked((res) => res.writeHead(200, [['x-a', '1'], ['x-a', '2']]).end()))
  app.get('/reuse', hijacked((res) => {
    const buffer = Buffer.from('a')
    res.write(buffer, () => res.end(buffer.fill('b')).end('ignored').destroy().write('c', (error) => { late = error }))
  }))
  app.get('/number', (_request, reply) => { reply.raw.write(5) })
  const [distinct, pairs, reuse, number] = await batch(app, [{ path: '/distinct', headers: { accept: 'a' } }, ...paths('/pairs', '/reuse', '/number')])
  t.strictSame([json(distinct), pairs.headers['x-a'], reuse.body, number.statusCode], [['a'], '1, 2', 'ab', '500'])
  await until(() => late instanceof Error)
})
