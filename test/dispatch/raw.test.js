// Routes that use Node's own request and response.
import { IncomingMessage, ServerResponse } from 'node:http'
import { Readable } from 'node:stream'
import { text } from 'node:stream/consumers'
import { finished, pipeline } from 'node:stream/promises'
import multiplex from 'fastify-multiplex'
import tap from 'tap'
import {
  bareApp,
  batch,
  buildApp,
  each,
  gate,
  json,
  listen,
  outcomes,
  paths,
  sendBatch,
  turn,
  until,
  signalOf
} from '../helpers.js'

const hijacked = (handler) => (request, reply) => {
  handler(reply.hijack().raw, request.raw)
}

each('writeHead, write and end take all their forms', async (t, build) => {
  const app = await build()
  const calls = []
  app.get(
    '/object',
    hijacked((res) =>
      res.writeHead(201, 'Made', { 'X-A': '1' }).end(new Uint8Array([104, 105]), () => calls.push('end'))
    )
  )
  app.get(
    '/list',
    hijacked((res) => res.writeHead(202, ['x-a', '1']).end('6869', 'hex'))
  )
  app.get(
    '/merged',
    hijacked((res) => res.setHeader('x-a', '1').writeHead(203, { 'x-b': '2' }).end('hi'))
  )
  app.get(
    '/implicit',
    hijacked((res) => {
      res.setHeader('x-a', '1')
      res.write('68', 'hex', () => res.write('i', () => res.end(() => calls.push('bare'))))
    })
  )
  app.get(
    '/empty',
    hijacked((res) => res.end())
  )
  const results = await batch(app, paths('/object', '/list', '/merged', '/implicit', '/empty'))
  t.strictSame(
    results.map((result) => [result.statusCode, result.headers['x-a'], result.body]),
    [
      ['201', '1', 'hi'],
      ['202', '1', 'hi'],
      ['203', '1', 'hi'],
      ['200', '1', 'hi'],
      ['200', undefined, '']
    ]
  )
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
  app.post('/read', async (request) => [
    await text(request.raw),
    request.raw.complete,
    request.raw.httpVersion,
    signalOf(request).aborted
  ])
  app.get(
    '/pipe',
    hijacked((res) => pipeline(Readable.from(['a', 'b']), res).then(piped.open))
  )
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

each('header pairs, a reused buffer and misuse behave as in Node', async (t, build) => {
  const app = await build()
  let late
  app.get(
    '/pairs',
    hijacked((res) =>
      res
        .writeHead(200, [
          ['x-a', '1'],
          ['x-a', '2']
        ])
        .end()
    )
  )
  app.get(
    '/reuse',
    hijacked((res) => {
      const buffer = Buffer.from('a')
      res.write(buffer, () =>
        res
          .end(buffer.fill('b'))
          .end('ignored')
          .destroy()
          .write('c', (error) => {
            late = error
          })
      )
    })
  )
  app.get('/number', (_request, reply) => {
    reply.raw.write(5)
  })
  const [pairs, reuse, number] = await batch(app, paths('/pairs', '/reuse', '/number'))
  t.strictSame([pairs.headers['x-a'], reuse.body, number.statusCode], ['1, 2', 'ab', '500'])
  await until(() => late instanceof Error)
})

each('a response survives what Express middleware does to it', async (t, build) => {
  const app = await build()
  app.addHook('onRequest', async ({ raw }, reply) => {
    Object.setPrototypeOf(raw, Object.create(IncomingMessage.prototype))
    Object.setPrototypeOf(reply.raw, Object.create(ServerResponse.prototype))
    Object.defineProperty(reply.raw, 'headersSent', { value: false })
  })
  app.post('/', async (request) => request.body)
  t.equal(
    (await sendBatch(await listen(app), [{ method: 'POST', path: '/', body: 'through' }])).json()[0].body,
    'through'
  )
})

each('a hook older than the plugin can answer by itself, or wrap the response', async (t, _build, dispatch) => {
  const app = bareApp(t)
  const wrapped = []
  const bodies = {
    text: () => 'early',
    empty: () => undefined,
    stream: () =>
      Readable.from(
        (async function * () {
          await turn()
          yield 'a'
          await turn()
          yield * Array(300).fill('b')
        })()
      ),
    broken: () =>
      Readable.from(
        (async function * () {
          yield 'a'
          await turn()
          throw new Error('disk')
        })()
      ),
    destroyed: (reply) => {
      reply.hijack().raw.destroy()
    },
    endless: () =>
      new Readable({
        read () {
          this.push(Buffer.alloc(1000))
        }
      })
  }
  app.addHook('onRequest', async ({ query: { early, wrap } }, reply) => {
    if (early) return reply.send(bodies[early](reply))
    const original = reply.raw[wrap]
    if (wrap) {
      reply.raw[wrap] = function (...args) {
        wrapped.push(wrap)
        return original.apply(this, args)
      }
    }
  })
  app.register(multiplex, { dispatch, maxResponseBytes: 100_000 })
  app.get('/', async () => Readable.from(['late']))
  const results = await batch(
    app,
    paths(
      ...['writeHead', 'write', 'end'].map((name) => `/?wrap=${name}`),
      ...Object.keys(bodies).map((name) => `/?early=${name}`)
    )
  )
  t.strictSame(
    results.map((result) => result.error ?? result.body),
    [
      'late',
      'late',
      'late',
      'early',
      '',
      `a${'b'.repeat(300)}`,
      'FST_MULTIPLEX_RESPONSE_BROKEN',
      'FST_MULTIPLEX_RESPONSE_BROKEN',
      'FST_MULTIPLEX_RESPONSE_TOO_LARGE'
    ]
  )
  t.strictSame(wrapped.sort(), ['end', 'write', 'writeHead'])
})

tap.test('on the routing path, headersDistinct works, and a response that is over says so', async (t) => {
  const app = await buildApp(t, { dispatch: 'routing' })
  let response
  app.get('/', async ({ raw }, reply) => {
    response = reply.raw
    return raw.headersDistinct.accept
  })
  t.strictSame((await batch(app, [{ path: '/', headers: { accept: 'a' } }])).map(json), [['a']])
  await t.resolves(finished(response))
})

each('a wrapped response arrives whole, and within the limits', async (t, _build, dispatch) => {
  const app = bareApp(t)
  app.addHook('onRequest', async (_request, { raw }) => {
    raw.end = raw.end.bind(raw)
  })
  app.register(multiplex, { dispatch, maxResponseBytes: 1_000_000 })
  const chunks = Array.from({ length: 600 }, (_, i) => `${i},`.repeat(100))
  app.get(
    '/chunks',
    hijacked((res) => {
      for (const chunk of chunks) res.write(chunk)
      res.end()
    })
  )
  app.get(
    '/endless',
    async () =>
      new Readable({
        read () {
          this.push(Buffer.alloc(1000))
        }
      })
  )
  app.get('/broken', async () =>
    Readable.from(
      (async function * () {
        yield 'a'
        await turn()
        throw new Error('disk')
      })()
    )
  )
  app.get(
    '/destroyed',
    hijacked((res) => res.destroy())
  )
  const results = await batch(app, paths('/chunks', '/endless', '/broken', '/destroyed'))
  t.strictSame(outcomes(results), [200, 'RESPONSE_TOO_LARGE', 'RESPONSE_BROKEN', 'RESPONSE_BROKEN'])
  t.equal(results[0].body, chunks.join(''))
})
