// `onCall` and `dedupe`, and the arguments of fetch that are easy to misread.
import { AsyncLocalStorage } from 'node:async_hooks'
import { brotliCompressSync } from 'node:zlib'
import t from 'tap'
import { gate, until } from '../helpers.js'
import { BATCH, createMultiplexFetch, serve, texts } from './helpers.js'

t.test('onCall hears of each call once, with the header or setting that sent it direct', async (t) => {
  const [{ client }, other] = [await serve(t), await serve(t)]
  const reports = []
  const fetch = client({ onCall: (report) => reports.push(report), shouldBatch: ({ url }) => !url.endsWith('no') })
  const cases = [
    ['/echo?a'],
    ['/echo?b'],
    ['/echo?trace', { headers: { 'x-trace-id': '1' } }, /"x-trace-id"/],
    ['/echo?omit', { credentials: 'omit' }, /"credentials"/],
    ['/echo?high', { priority: 'high' }, /"priority"/],
    ['/echo?kept', { keepalive: true }, /"keepalive"/],
    ['/echo?no', {}, /shouldBatch/],
    [`${other.origin}/echo?far`, {}, /"origin"/],
    ['/excluded?out', {}, /refused/],
    ['/echo?bare', { method: 'PUT', body: new Uint8Array(1) }, /"content-type"/]
  ]
  await Promise.all(cases.map(([url, init]) => fetch(url, init)))
  t.equal(reports.length, cases.length)
  for (const [url, , reason] of cases) {
    const report = reports.find(({ request }) => request.url.endsWith(url))
    t.match(
      report,
      { way: reason ? 'direct' : 'batched', status: 200, milliseconds: Number, ...(reason && { reason }) },
      url
    )
    if (!reason) t.equal(report.reason, undefined)
  }
  await fetch('/echo')
  await t.rejects(fetch('/echo', { signal: AbortSignal.abort() }))
  t.match(reports.slice(-2), [{ reason: /alone/ }, { status: undefined, reason: /aborted/ }])
})

t.test('an onCall that throws or rejects harms no call', async (t) => {
  const { client } = await serve(t)
  for (const onCall of [
    () => {
      throw new Error('mine')
    },
    async () => {
      throw new Error('mine')
    }
  ]) {
    const fetch = client({ onCall })
    t.strictSame(await texts([fetch('/text/a'), fetch('/text/b'), fetch('/text/c', { keepalive: true })]), [
      'a',
      'b',
      'c'
    ])
  }
})

t.test('dedupe joins only identical reads with no write between them', async (t) => {
  const { ran, client } = await serve(t)
  const fetch = client({ dedupe: true, order: 'sequential' })
  const language = { headers: { 'accept-language': 'sv' } }
  const calls = [
    fetch('/text/a'),
    fetch('/text/a'),
    fetch('/text/a', language),
    fetch('/echo', { method: 'PUT' }),
    fetch('/echo', { method: 'PUT' }),
    fetch('/text/a')
  ]
  t.match(await texts(calls), ['a', 'a', 'a', /PUT/, /PUT/, 'a'])
  t.strictSame(ran, ['GET /text/a', 'GET /text/a', 'PUT /echo', 'PUT /echo', 'GET /text/a'])
})

t.test('a twin that is aborted leaves the others their answer', async (t) => {
  const release = gate()
  const { ran, client } = await serve(t, {}, (app) =>
    app.get('/slow', async () => {
      await release
      return 'slow'
    })
  )
  const [fetch, controller] = [client({ dedupe: true }), new AbortController()]
  const [first, ...others] = [fetch('/slow', { signal: controller.signal }), fetch('/slow'), fetch('/slow')]
  await until(() => ran.length === 1)
  controller.abort()
  await t.rejects(first, { name: 'AbortError' })
  release.open()
  t.strictSame([await texts(others), ran.length], [['slow', 'slow'], 1])
})

t.test("a Request as init is read like any other, and a null signal takes a Request's own away", async (t) => {
  const { origin, wire, client } = await serve(t)
  const fetch = client({ order: 'sequential' })
  const headers = { authorization: 'a' }
  const calls = [
    fetch('/echo', new Request(`${origin}/old`, { method: 'DELETE', headers })),
    fetch(new Request(`${origin}/echo`, { headers, signal: AbortSignal.abort() }), { signal: null })
  ]
  t.match(
    (await texts(calls)).map((text) => JSON.parse(text)),
    [
      { method: 'DELETE', url: '/echo', headers },
      { method: 'GET', headers }
    ]
  )
  t.strictSame(wire, [`${BATCH}?order=sequential`])
})

t.test('a method that fetch leaves in lower case is not sent in upper case', async (t) => {
  t.capture(process, 'emitWarning')
  const fetch = createMultiplexFetch({
    endpoint: 'http://api.test',
    fetch: async (_url, { method }) => new Response(method)
  })
  t.strictSame(await texts([1, 2].map(() => fetch('/a', { method: 'patch' }))), ['patch', 'patch'])
})

t.test("a blob: URL of the endpoint's origin is no call to the server", async (t) => {
  const fetch = createMultiplexFetch({ endpoint: 'http://api.test', fetch: async (url) => new Response(url) })
  t.strictSame(await texts([1, 2].map((n) => fetch(`blob:http://api.test/${n}`))), [
    'blob:http://api.test/1',
    'blob:http://api.test/2'
  ])
})

t.test('the fetch option runs in the async context of a call that it sends', async (t) => {
  const user = new AsyncLocalStorage()
  const { client } = await serve(t, { maxRequests: 2 })
  const withToken = (url, init) =>
    globalThis.fetch(url, { ...init, headers: { ...init?.headers, authorization: user.getStore() } })
  const fetch = client({ fetch: withToken })
  const as = (name, ...paths) =>
    user.run(name, () => paths.map((path) => fetch(path, { headers: { cookie: `user=${name}` } })))
  const calls = [
    as('ann', '/echo'),
    as('bob', '/echo', '/echo', '/echo'),
    as('cy', '/redirect/302?to=/echo', '/echo')
  ].flat()
  t.strictSame(
    (await texts(calls)).map((text) => JSON.parse(text).headers.authorization),
    ['ann', 'bob', 'bob', 'bob', 'cy', 'cy']
  )
})

t.test('a body that the server cannot decode reaches a read directly, and a write as it is', async (t) => {
  const bodies = {
    damaged: ['br', Buffer.from('not brotli')],
    huge: ['br', brotliCompressSync(Buffer.alloc(300_000))],
    unknown: ['rot13', Buffer.from('uv')],
    fine: ['BR', brotliCompressSync('hi')]
  }
  const { wire, client } = await serve(t, { maxResponseBytes: 100_000 }, (app) =>
    app.all('/coded/:name', async ({ params: { name } }, reply) =>
      reply.header('content-encoding', bodies[name][0]).send(bodies[name][1])
    )
  )
  const fetch = client()
  const writes = await Promise.all(
    Object.keys(bodies).map(async (name) =>
      Buffer.from(await (await fetch(`/coded/${name}`, { method: 'POST' })).arrayBuffer())
    )
  )
  t.strictSame(writes, [bodies.damaged[1], bodies.huge[1], bodies.unknown[1], Buffer.from('hi')])
  const [huge, fine] = await texts([fetch('/coded/huge'), fetch('/coded/fine')])
  t.strictSame([huge.length, fine, wire], [300_000, 'hi', [BATCH, BATCH, 'GET /coded/huge']])
})
