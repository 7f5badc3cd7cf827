import { Readable } from 'node:stream'
import multiplex from 'fastify-multiplex'
import {
  bareApp,
  batch,
  deadline,
  each,
  gate,
  json,
  outcomes,
  outlasting,
  paths,
  post,
  until,
  isRecentFastify
} from '../helpers.js'

each('maxRequests is checked before any item', async (t, build) => {
  const app = await build({ maxRequests: 2 })
  t.equal((await batch(app, paths('/a', '/b'))).length, 2)
  t.match((await post(app, [1, 2, 3])).json(), {
    statusCode: 413,
    code: 'FST_MULTIPLEX_BATCH_TOO_LARGE',
    message: /3 sub-requests.*is 2/
  })
})

each('bodyLimit bounds the batch, and each route keeps its own', async (t, build) => {
  const sub = (length) => ({ method: 'POST', path: '/small', body: 'x'.repeat(length) })
  const app = await build({ bodyLimit: 300 }, { bodyLimit: 50 })
  app.post('/small', { bodyLimit: 10 }, async () => 'fits')
  t.strictSame(outcomes(await batch(app, [sub(10), sub(11)])), [200, 413])
  t.equal((await post(app, [sub(300)])).statusCode, 413)
  t.equal((await post(await build({}, { bodyLimit: 50 }), [sub(50)])).statusCode, 413)
})

each('maxResponseBytes counts all bodies, and a cut body gives its bytes back', async (t, build) => {
  const app = await build({ maxResponseBytes: 100, order: 'sequential' })
  app.get('/:n', async (request) => 'é'.repeat(request.params.n / 2))
  app.get('/stream', async () => Readable.from(['x'.repeat(30), 'x'.repeat(30)]))
  const results = await batch(app, paths('/60', '/42', '/stream', '/40', '/0', '/2'))
  t.strictSame(outcomes(results), [200, 'RESPONSE_TOO_LARGE', 'RESPONSE_TOO_LARGE', 200, 200, 'RESPONSE_TOO_LARGE'])
  t.match(json(results[1]), { statusCode: 502, message: /maxResponseBytes.*100/ })
})

each('an endless stream is cut and closed', async (t, build) => {
  const app = await build({ maxResponseBytes: 1_000_000 })
  const source = new Readable({
    read () {
      this.push(Buffer.alloc(10_000))
    }
  })
  app.get('/endless', async () => source)
  t.strictSame(outcomes(await batch(app, paths('/endless'))), ['RESPONSE_TOO_LARGE'])
  await until(() => source.destroyed)
})

each('the largest growing body is cut, not the neighbour that comes after it', async (t, build) => {
  const app = await build({ maxResponseBytes: 100 })
  const [full, small] = [gate(), gate()]
  const hold = (bytes, after) =>
    async function * () {
      yield 'x'.repeat(bytes)
      setImmediate(() => setImmediate(after.open))
      await last
    }
  const last = gate()
  app.get('/some', async () => Readable.from(hold(15, small)()))
  app.get('/hog', async () => Readable.from(hold(80, full)()))
  app.get('/late', async () => {
    await full
    await small
    setImmediate(last.open)
    return 'x'.repeat(10)
  })
  t.strictSame(outcomes(await batch(app, paths('/some', '/hog', '/late'))), [200, 'RESPONSE_TOO_LARGE', 200])
})

each('a long stream of tiny chunks arrives whole', async (t, build) => {
  const app = await build()
  const chunks = Array.from({ length: 3000 }, (_, i) => `${i},`)
  app.get('/drip', async () => Readable.from(chunks))
  t.equal((await batch(app, paths('/drip')))[0].body, chunks.join(''))
})

each('a producer that never waits cannot hold off the deadline', async (t, build) => {
  const app = await build({ timeout: 200, maxResponseBytes: 2 ** 40 })
  app.get(
    '/busy',
    async () =>
      new Readable({
        read () {
          this.push('x')
        }
      })
  )
  t.strictSame(outcomes(await batch(app, paths('/busy'))), ['TIMEOUT'])
})

each('a response that breaks off fails alone', async (t, build) => {
  const app = await build(
    {},
    {
      rewriteUrl: ({ url }) => {
        if (url === '/router') throw new Error('oops')
        return url
      }
    }
  )
  app.get('/midway', async () =>
    Readable.from(
      (async function * () {
        yield 'half'
        await new Promise(setImmediate)
        throw new Error('disk')
      })()
    )
  )
  app.get(
    '/before',
    async () =>
      new Readable({
        read () {
          this.destroy(new Error('disk'))
        }
      })
  )
  app.get('/reply', (_request, reply) => {
    reply.raw.destroy()
  })
  app.get('/socket', (request) => {
    request.socket.destroy()
  })
  app.get('/reply-socket', (_request, reply) => {
    reply.raw.socket.destroy()
  })
  app.get('/bytes', (request, reply) => {
    reply.hijack()
    request.socket.end('HTTP/1.1 200 OK\r\n\r\n')
  })
  app.get('/length/:n', async (request, reply) =>
    reply.header('content-length', request.params.n).send(Readable.from(['abcd']))
  )
  const results = await batch(
    app,
    paths('/before', '/length/2', '/midway', '/reply', '/socket', '/reply-socket', '/bytes', '/length/5', '/router')
  )
  t.strictSame(outcomes(results), [500, 200, ...Array(7).fill('RESPONSE_BROKEN')])
  t.equal(results[1].body, 'ab')
})

each('the deadline keeps finished results, aborts running ones and starts no more', async (t, build) => {
  const app = await build({ order: 'sequential' })
  app.get('/fast', async () => 'fast')
  app.get('/slow', outlasting(t))
  const results = await batch(app, paths('/fast', '/slow', '/fast'), { query: '?onError=stop' })
  t.strictSame(outcomes(results), [200, 'TIMEOUT', 'NOT_RUN'])
  t.match(results.slice(1).map(json), [
    { statusCode: 504, message: /"timeout" of 30000 ms/ },
    { statusCode: 503, message: /safe to send again/ }
  ])
})

each('handlers that never yield cannot run past the deadline', async (t, build) => {
  const app = await build({ order: 'sequential' })
  let now = 0
  t.capture(performance, 'now', () => now)
  app.get('/busy', () => {
    now += 20_000
    return 'done'
  })
  t.strictSame(outcomes(await batch(app, paths('/busy', '/busy', '/busy'))), [200, 200, 'NOT_RUN'])
})

each('a sub-request that times out in an early hook never reaches its handler', async (t, _build, dispatch) => {
  const app = bareApp(t)
  const release = gate()
  let ran = 0
  let passed = 0
  const expire = deadline(t)
  const source = new Readable({ read () {} })
  app.addHook('onRequest', async (request, reply) => {
    if (request.url === '/multiplex') return
    expire()
    await release
    setImmediate(() => passed++)
    if (request.url === '/early-stream') {
      source.push('x')
      return reply.send(source)
    }
  })
  app.register(multiplex, { dispatch })
  app.get('/open', async () => ++ran)
  app.get('/closed', { config: { multiplex: false } }, async () => ++ran)
  t.strictSame(outcomes(await batch(app, paths('/open', '/closed', '/early-stream'))), [
    'TIMEOUT',
    'TIMEOUT',
    'TIMEOUT'
  ])
  release.open()
  await until(() => passed === 3 && source.destroyed)
  t.equal(ran, 0)
})

each("the server's handlerTimeout applies to each sub-request, not to the batch", async (t, build) => {
  if (!isRecentFastify) return t.skip('this Fastify has no handlerTimeout')
  const app = await build({ order: 'sequential' }, { handlerTimeout: 20 })
  app.get('/slow', (_request, _reply) => {})
  const results = await batch(app, paths('/slow', '/slow'))
  t.strictSame(
    results.map((result) => json(result).code),
    ['FST_ERR_HANDLER_TIMEOUT', 'FST_ERR_HANDLER_TIMEOUT']
  )
})
