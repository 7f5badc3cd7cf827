// Which calls share a batch, and when it leaves.
import { execFile } from 'node:child_process'
import { readFile } from 'node:fs/promises'
import { promisify } from 'node:util'
import { gzipSync } from 'node:zlib'
import t from 'tap'
import { BATCH, createMultiplexFetch, serve, statuses, texts } from './helpers.js'
import { gate, until, untilAborted } from '../helpers.js'

const NEVER = { windowMs: 600_000 }
const postText = (body) => ({ method: 'POST', body })

t.test('the window runs from the first call, and calls keep their order', async (t) => {
  const sent = []
  const timers = t.capture(globalThis, 'setTimeout', () => 0)
  const fetch = createMultiplexFetch({
    endpoint: 'http://api.test/batch?v=1',
    order: 'sequential',
    windowMs: 10,
    fetch: async (url, { body }) => {
      sent.push(
        url,
        JSON.parse(body).map((sub) => sub.path)
      )
      return new Response(null, { status: 500 })
    }
  })
  const calls = [fetch('/a', postText(new Blob(['slow to read'], { type: 'text/plain' }))), fetch('/b')]
  t.strictSame(
    timers.calls.map(({ args }) => args[1]),
    [10]
  )
  timers.restore()
  timers.calls[0].args[0]()
  await Promise.all(calls)
  t.strictSame(sent, ['http://api.test/batch?v=1&order=sequential', ['/a', '/b']])
})

t.test('flush sends what is queued, and a lone call goes direct', async (t) => {
  const { wire, client } = await serve(t)
  const fetch = client(NEVER)
  const calls = [fetch('/text/a'), fetch('/echo', postText('b'))]
  await fetch.flush()
  calls.push(fetch('/text/c'))
  await fetch.flush()
  await fetch.flush()
  t.strictSame(
    [await statuses(calls), wire],
    [
      [200, 200, 200],
      [BATCH, 'GET /text/c']
    ]
  )
})

t.test('what a batch cannot serve goes direct, without waiting', async (t) => {
  const [{ origin, wire, client }, other] = [await serve(t), await serve(t)]
  const fetch = client({ ...NEVER, maxBytes: 1000, shouldBatch: (request) => !request.url.endsWith('no') })
  const streamed = () => ({ method: 'POST', body: new Blob(['abc']).stream(), duplex: 'half' })
  const calls = [
    [`${other.origin}/echo`],
    ['/echo/no'],
    ['/echo', streamed()],
    [new Request(`${origin}/echo`, streamed())],
    ['/echo', postText('x'.repeat(1001))],
    ['/echo', postText('"'.repeat(600))],
    ['/echo', postText(new Blob(['x'.repeat(1001)]))],
    ['/echo', postText(new Uint8Array(1))],
    ['/echo', { headers: { accept: 'text/event-stream' } }],
    ['/echo', { headers: { 'content-range': 'bytes */1' } }],
    ['/echo', { keepalive: true }],
    ['/echo', { mode: 'no-cors' }],
    ['/echo', { cache: 'force-cache' }],
    ['/echo', { referrer: '' }],
    ['/text/a', { integrity: 'sha256-ypeBEsobvcr6wjGzmiPcTaeG7/gUfE5yuYB3ha/uSLs=' }]
  ]
  t.strictSame(
    await statuses(calls.map((args) => fetch(...args))),
    calls.map(() => 200)
  )
  t.strictSame([wire.includes(BATCH), other.wire], [false, ['GET /echo']])
})

t.test('a call with its own dispatcher goes direct, with all of its init', async (t) => {
  const fetch = createMultiplexFetch({
    ...NEVER,
    endpoint: 'http://api.test',
    fetch: async (_request, init) => Response.json([init.dispatcher, init.next])
  })
  t.strictSame(await (await fetch('/a', { dispatcher: { pool: 1 }, next: { tags: [] } })).json(), [
    { pool: 1 },
    { tags: [] }
  ])
})

t.test("in a browser, a manual redirect goes direct and relative calls are the page's", async (t) => {
  const { origin, wire } = await serve(t)
  t.intercept(globalThis, 'location', { value: new URL(`${origin}/page`), configurable: true })
  const fetch = createMultiplexFetch()
  await Promise.all([
    fetch(`${origin}/text/a`),
    fetch(`${origin}/text/b`),
    fetch(`${origin}/text/c`, { redirect: 'manual' })
  ])
  t.strictSame(wire.sort(), ['GET /text/c', BATCH])
})

t.test('credentials travel on the batch and never mix', async (t) => {
  const { batches, client } = await serve(t, { allowHeaders: ['x-view'] })
  for (const allowHeaders of [['X-View', 'authorization'], '*']) {
    const fetch = client({ allowHeaders })
    const shared = [
      {},
      { authorization: 'a' },
      { authorization: 'b' },
      { 'x-api-key': 'k' },
      { 'x-csrf-token': 'c' },
      { cookie: 'a=1' },
      ...(allowHeaders === '*' ? [] : [{ 'x-tenant': 't' }])
    ]
    const inits = [...shared.map((headers) => ({ headers })), { headers: {}, credentials: 'omit' }].flatMap((init) =>
      ['1', '2'].map((n) => ({ ...init, headers: { ...init.headers, 'x-request-id': n, 'x-view': n } }))
    )
    const seen = await texts(inits.map((init) => fetch('/echo', init)))
    const names = ['authorization', 'x-api-key', 'x-csrf-token', 'cookie', 'x-tenant', 'x-request-id', 'x-view']
    t.strictSame(
      seen.map((text) => names.map((name) => JSON.parse(text).headers[name])),
      inits.map(({ headers }) => names.map((name) => headers[name]))
    )
    t.strictSame(
      batches.splice(0).map(({ subs }) => subs.map((sub) => Object.keys(sub.headers).join())),
      [...shared, 'omit'].map(() => Array(2).fill('accept,x-request-id,x-view'))
    )
  }
})

t.test('a full batch leaves at once, by count or by UTF-8 bytes', async (t) => {
  const { batches, client } = await serve(t)
  const byCount = client({ ...NEVER, maxRequests: 3 })
  await Promise.all(Array.from({ length: 6 }, () => byCount('/echo')))
  t.strictSame(
    batches.splice(0).map(({ subs }) => subs.length),
    [3, 3]
  )

  const send = async (maxBytes) => {
    const fetch = client({ ...NEVER, maxBytes, order: 'sequential' })
    await Promise.all(Array.from({ length: 6 }, (_, i) => fetch('/echo', postText(i + '€'.repeat(100)))))
    return batches.splice(0)
  }
  const three = Number((await send(1400))[0].headers['content-length'])
  t.strictSame(
    (await send(three)).map(({ subs }) => subs.map((sub) => sub.body[0]).join('')),
    ['012', '345']
  )
  t.strictSame(
    (await send(three - 1)).map(({ subs }) => subs.length),
    [2, 2, 2]
  )
})

t.test('a lower limit on the server splits the batch, and each call runs once', async (t) => {
  for (const limit of [{ maxRequests: 2 }, { bodyLimit: 300 }]) {
    const { ran, client } = await serve(t, limit)
    const fetch = client({ order: 'sequential' })
    const paths = Array.from({ length: 7 }, (_, i) => `/echo/${i}`)
    t.strictSame(
      await statuses(paths.map((path) => fetch(path, postText('x')))),
      paths.map(() => 200)
    )
    t.strictSame(
      ran,
      paths.map((path) => `POST ${path}`)
    )
  }
})

t.test('a queued call that is aborted rejects at once and is never sent', async (t) => {
  const { ran, client } = await serve(t)
  const fetch = client(NEVER)
  const controller = new AbortController()
  const { signal } = controller
  const aborted = [fetch('/echo/early', { signal })]
  const kept = [fetch('/text/a'), fetch('/text/b')]
  await new Promise(setImmediate)
  aborted.push(fetch('/echo/reading', { ...postText('x'), signal }))
  controller.abort(new Error('mine'))
  aborted.push(fetch('/echo/late', { signal }))
  await Promise.all(aborted.map((call) => t.rejects(call, { message: 'mine' })))
  await fetch.flush()
  t.strictSame(
    [await texts(kept), ran],
    [
      ['a', 'b'],
      ['GET /text/a', 'GET /text/b']
    ]
  )
})

t.test('the HTTP request is aborted only when all its calls are', async (t) => {
  const release = gate()
  let aborted = 0
  const { ran, client } = await serve(t, {}, (app) => {
    app.get('/slow', async () => {
      await release
      return 'done'
    })
    app.get('/stuck', async (request) => {
      await untilAborted(request)
      aborted++
    })
  })
  const start = (fetch, ...paths) =>
    paths.map((path) => {
      const controller = new AbortController()
      const call = fetch(path, { signal: controller.signal })
      return {
        call,
        abort: () => {
          controller.abort()
          return t.rejects(call, { name: 'AbortError' })
        }
      }
    })

  const [one, other] = start(client(), '/slow', '/slow')
  await until(() => ran.length === 2)
  await one.abort()
  release.open()
  t.equal(await (await other.call).text(), 'done')

  const all = start(client({ order: 'sequential', maxBytes: 130 }), '/stuck', '/stuck', '/next', '/next')
  await until(() => ran.length === 3)
  await Promise.all(all.map(({ abort }) => abort()))
  await until(() => aborted === 1)
  t.equal(ran.length, 3, 'and a part that was waiting its turn is not sent')
})

t.test('no timer keeps Node alive once the queue is empty', async (t) => {
  const program = `
    import { createMultiplexFetch } from 'fastify-multiplex/client'
    const fetch = createMultiplexFetch({
      endpoint: 'http://api.test', windowMs: 600000, fetch: async () => new Response()
    })
    const controller = new AbortController()
    fetch('/a', { signal: controller.signal }).catch((error) => console.log(error.name))
    controller.abort()
    fetch('/b')
    await fetch.flush()
    await fetch('/c', { method: 'POST', body: new Uint8Array(1) })`
  const { stdout } = await promisify(execFile)(process.execPath, ['--input-type=module', '-e', program], {
    timeout: 30_000,
    env: {}
  })
  t.equal(stdout, 'AbortError\n')
})

t.test('a wrong option throws, and a wrong call rejects as with fetch', async (t) => {
  t.throws(() => createMultiplexFetch(), /"endpoint" must be an absolute URL outside a browser/)
  const endpoint = 'http://api.test'
  for (const name of ['windowMs', 'maxRequests', 'maxBytes']) {
    t.throws(() => createMultiplexFetch({ endpoint, [name]: -1 }), new RegExp(`"${name}" must be .*; got -1`))
  }
  t.throws(() => createMultiplexFetch({ endpoint, onCall: true }), /"onCall" must be a function/)
  await t.rejects(createMultiplexFetch({ endpoint })('/a', { body: 'with GET' }), { name: 'TypeError' })
})

t.test('the built client is one file of under 12 KB gzipped', async (t) => {
  const built = await readFile(new URL('../../dist/client.js', import.meta.url), 'utf8')
  t.ok(gzipSync(built).length < 12 * 1024, `${gzipSync(built).length} bytes`)
  t.notMatch(built, /\bimport\b|\brequire\b|\bBuffer\b|\bprocess\b/)
})
