// What an app that worked with plain fetch must not notice.
import polyfill from 'whatwg-fetch'
import t from 'tap'
import { addEcho, bareApp, gate, listen, turn } from '../helpers.js'
import { BATCH, createMultiplexFetch, serve, statuses, texts } from './helpers.js'

const postText = (body) => ({ method: 'POST', body })
const echoes = async (calls) => (await texts(calls)).map((text) => JSON.parse(text))

t.test(
  'without an endpoint the calls go direct, once each and in order, and batching resumes a minute later',
  async (t) => {
    for (const [status, order] of [[404], [405, 'sequential'], [501]]) {
      const app = bareApp(t)
      const [wire, withProbe] = [[], ['/multiplex', '/multiplex']]
      app.addHook('onRequest', async ({ url }) => {
        wire.push(url.split('?')[0])
      })
      app.post('/multiplex', async (_request, reply) => reply.code(status).send('<html>'))
      addEcho(app)
      const fetch = createMultiplexFetch({ endpoint: `${await listen(app)}/multiplex`, order, maxRequests: 2 })
      const round = async (...names) =>
        (await echoes(names.map((name) => fetch(`/echo/${name}`, postText(name))))).map((echo) => echo.text)
      t.strictSame(
        [await round('a', 'b'), await round('c', 'd')],
        [
          ['a', 'b'],
          ['c', 'd']
        ]
      )
      t.strictSame(order ? wire : wire.toSorted(), [
        ...(order ? withProbe : []),
        '/echo/a',
        '/echo/b',
        '/echo/c',
        '/echo/d',
        ...(order ? [] : withProbe)
      ])

      const later = Date.now() + 60_001
      const { restore } = t.capture(Date, 'now', () => later)
      await round('e', 'f', 'g', 'h')
      restore()
      t.equal(wire.filter((url) => url === '/multiplex').length, order ? 4 : 6)
    }
  }
)

t.test('a path without a route is sent again directly, and after that at once', async (t) => {
  const { origin, wire } = await serve(t, {}, (app) =>
    app.post('/gone', async (_request, reply) => reply.code(404).send('gone'))
  )
  const front = (url, init) => (url.includes('/front') ? new Response(`front got ${init.body}`) : fetch(url, init))
  const client = createMultiplexFetch({ endpoint: `${origin}/multiplex`, fetch: front })
  t.strictSame(await texts([client('/front?a', postText('a')), client('/gone', postText('b'))]), [
    'front got a',
    'gone'
  ])
  t.strictSame(await texts([client('/front?b', postText('c')), client('/text/d')]), ['front got c', 'd'])
  t.strictSame(wire, [BATCH, 'GET /text/d'])
})

t.test('it remembers only so many such paths', async (t) => {
  const sent = []
  const fetch = createMultiplexFetch({
    endpoint: 'http://api.test/multiplex',
    maxRequests: 2000,
    async fetch (url, init) {
      if (!init) return new Response()
      sent.push(JSON.parse(init.body).map((sub) => sub.path))
      return Response.json(sent.at(-1).map(() => ({ statusCode: '404', headers: {}, body: '', unrouted: true })))
    }
  })
  await Promise.all(Array.from({ length: 1002 }, (_, n) => fetch(`/${n}`)))
  await Promise.all(['/0', '/1', '/2', '/1001'].map((path) => fetch(path)))
  t.strictSame(sent.at(-1), ['/0', '/1'])
})

t.test("each call has its own cookies, as it set them, and none is in the batch's body", async (t) => {
  const bodies = []
  const { client, wire } = await serve(t, {}, (app) => {
    app.all('/set/cookie', async ({ query }, reply) => reply.header('set-cookie', query.line).send([1, 2]))
    app.addHook('onSend', async (request, _reply, payload) => {
      if (request.routeOptions.config.multiplexBatch) bodies.push(`${payload}`)
    })
  })
  const fetch = client()
  const urlFor = (lines) => `/set/cookie?${new URLSearchParams(lines.map((line) => ['line', line]))}`
  const sets = [['sid=secret1; Path=/; HttpOnly', 'b=secret'], [], ['sid=secret2; Path=/'], ['b=secret']]
  const responses = await Promise.all(sets.map((lines) => fetch(lines.length > 0 ? urlFor(lines) : '/text/a')))
  t.strictSame(
    responses.map((response) => response.headers.getSetCookie()),
    sets
  )
  t.notMatch(bodies.join(), /secret/)
  t.strictSame(wire.splice(0), [BATCH])

  const [, all] = await fetch.batch([
    { id: 'a', path: '/set/cookie?line=a=1' },
    { forEach: 'a#/body', path: '/set/cookie?line=n={n}', refs: { '/params/n': '#' } }
  ])
  t.strictSame(
    all.results.map((response) => response.headers.getSetCookie()),
    [['n=1'], ['n=2']]
  )

  const many = Array.from({ length: 6 }, (_, n) => [`sid=${`${n}`.repeat(1000)}`])
  const renewed = await Promise.all(many.map((lines) => fetch(urlFor(lines))))
  t.strictSame(
    renewed.map((response) => response.headers.getSetCookie()),
    many,
    'reads whose lines did not fit are sent again'
  )
})

t.test(
  'a streamed read that sets a cookie or clears data too late is sent again, and holds no other call up',
  async (t) => {
    const release = gate()
    const { client, wire } = await serve(t, {}, (app) => {
      app.get('/late/:name', async ({ params }, reply) => {
        await turn()
        return reply.header(params.name, 'a=1').send()
      })
      app.get('/slow', async () => {
        await release
        return 'slow'
      })
    })
    const fetch = client({ stream: true })
    const [slow, ...late] = ['/slow', '/late/set-cookie', '/late/clear-site-data'].map((path) => fetch(path))
    t.strictSame((await Promise.all(late))[0].headers.getSetCookie(), ['a=1'])
    release.open()
    await slow
    t.strictSame(wire.sort(), ['GET /late/clear-site-data', 'GET /late/set-cookie', BATCH])
  }
)

t.test('calls with trace headers of their own share a batch', async (t) => {
  const { client, wire } = await serve(t)
  const fetch = client()
  const names = [
    'sentry-trace',
    'b3',
    'x-b3-traceid',
    'x-datadog-origin',
    'newrelic',
    'x-amzn-trace-id',
    'uber-trace-id',
    'uberctx-user',
    'request-id',
    'request-context'
  ]
  const seen = await echoes(['a', 'b'].map((span) => fetch('/echo', { headers: names.map((name) => [name, span]) })))
  t.strictSame(
    [seen.map(({ headers }) => names.map((name) => headers[name]).join('')), wire],
    [['a'.repeat(10), 'b'.repeat(10)], [BATCH]]
  )
})

t.test('order holds across batches, envelopes, windows and calls that go alone', async (t) => {
  const events = []
  const { client } = await serve(t, {}, (app) =>
    app.all('/step/:n', async ({ params: { n } }) => {
      events.push(`start ${n}`)
      for (let turns = 0; turns < 20; turns++) await turn()
      events.push(`end ${n}`)
      return n
    })
  )
  const inTurn = (...steps) => steps.flatMap((n) => [`start ${n}`, `end ${n}`])
  const fetch = client({ order: 'sequential', maxRequests: 2, maxBytes: 1000 })
  const slowToRead = postText(new Blob(['x'], { type: 'text/plain' }))
  const calls = [slowToRead, {}, {}, { headers: { authorization: 'a' } }, {}, postText('x'.repeat(1000)), {}].map(
    (init, n) => fetch(`/step/${n}`, init)
  )
  await Promise.resolve().then().then().then()
  calls.push(fetch('/step/7'), fetch('/step/8'))
  await Promise.all(calls)
  t.strictSame(events.splice(0), inTurn(0, 1, 2, 3, 4, 5, 6, 7, 8))

  const writesFirst = client({ order: 'writes-before-reads', maxRequests: 2 })
  await Promise.all(
    ['GET', 'GET', 'POST', 'GET', 'PUT', 'POST'].map((method, n) => writesFirst(`/step/${n}`, { method }))
  )
  t.strictSame(events.slice(0, 6), inTurn(2, 4, 5))
})

t.test('a large body goes direct, unless it has to keep its place', async (t) => {
  const { client, wire } = await serve(t)
  for (const fetch of [client(), client({ order: 'sequential' })]) {
    await Promise.all([fetch('/echo', postText('x'.repeat(100_000))), fetch('/text/a'), fetch('/text/b')])
  }
  t.strictSame(wire.sort(), ['POST /echo', BATCH, `${BATCH}?order=sequential`])
})

t.test(
  "the fetch option gets a string and plain headers for a batch, and the caller's own arguments otherwise",
  async (t) => {
    const { origin } = await serve(t)
    const seen = []
    const client = createMultiplexFetch({
      endpoint: `${origin}/multiplex`,
      fetch: (...args) => {
        seen.push(args)
        return fetch(...args)
      }
    })
    await Promise.all([client('/text/a'), client('/text/b')])
    const [[url, { headers }]] = seen.splice(0)
    t.strictSame(
      [url, Object.getPrototypeOf(headers), headers['content-type']],
      [`${origin}/multiplex`, Object.prototype, 'application/json']
    )

    const init = { ...postText('a'), headers: { accept: 'a/b' } }
    for (const args of [
      [`${origin}/echo`, init],
      [new URL(`${origin}/echo`), postText(new Blob(['a']))],
      [new Request(`${origin}/echo`, init), undefined],
      [`${origin}/echo`, null]
    ]) {
      t.equal((await client(...args)).status, 200)
      t.ok(seen.pop().every((given, place) => given === args[place]))
    }
  }
)

t.test('a lone call is sent as it was made, although its arguments have been reused since', async (t) => {
  const { origin, client } = await serve(t)
  const fetch = client()
  const changes = [
    (url) => {
      url.pathname = '/text/other'
    },
    (_url, init) => {
      init.headers.accept = 'changed'
    },
    (_url, init) => {
      init.body = 'changed'
    },
    (_url, init) => {
      init.method = 'PUT'
    }
  ]
  const first = { method: 'POST', url: '/echo', text: 'a=1', headers: { accept: 'first' } }
  for (const change of changes) {
    const args = [new URL(`${origin}/echo`), { ...postText('a=1'), headers: { accept: 'first' } }]
    const call = fetch(...args)
    change(...args)
    t.match((await echoes([call]))[0], first)
  }
  const form = new URLSearchParams('a=1')
  const request = new Request(`${origin}/echo`, {
    ...postText('a=1'),
    headers: { accept: 'first', authorization: 'apart' }
  })
  const calls = [fetch('/echo', { ...postText(form), headers: { accept: 'first' } }), fetch(request)]
  form.set('a', 'changed')
  request.headers.set('accept', 'changed')
  t.match(await echoes(calls), [first, first])
})

t.test('a write whose answer is withheld rejects, as it does alone, and is not sent again', async (t) => {
  let sent = 0
  const hidden = { statusCode: '502', headers: {}, body: '', error: 'FST_MULTIPLEX_RESPONSE_HIDDEN' }
  const fetch = createMultiplexFetch({
    endpoint: 'http://api.test',
    fetch: async () => {
      sent++
      return Response.json([hidden, hidden])
    }
  })
  await Promise.all(['a', 'b'].map((body) => t.rejects(fetch('/a', postText(body)), { name: 'TypeError' })))
  t.equal(sent, 1)
})

t.test('a server that knows only JSON and NDJSON is understood', async (t) => {
  const { client, wire } = await serve(
    t,
    {
      routeOptions: {
        onRequest: async ({ headers }) => {
          headers.accept = headers.accept.replace(/^[^,]*,/, '')
        }
      }
    },
    (app) => app.get('/list', async () => ['é'])
  )
  for (const fetch of [client(), client({ stream: true })]) {
    const [text, bytes] = await Promise.all([fetch('/stream'), fetch('/bytes')])
    t.strictSame(
      [
        Buffer.from(await text.arrayBuffer()).toString(),
        text.headers.get('content-type'),
        [...new Uint8Array(await bytes.arrayBuffer())]
      ],
      ['\ufeffab', null, [0, 255, 128]]
    )
    const [, all] = await fetch.batch([
      { id: 'a', path: '/list' },
      { forEach: 'a#/body', path: '/text/{t}', refs: { '/params/t': '#' } }
    ])
    t.strictSame(await texts(all.results), ['é'])
  }
  t.strictSame(wire, Array(4).fill(BATCH))
})

t.test("with React Native's fetch classes, text is batched and the rest goes direct", async (t) => {
  const { origin, wire } = await serve(t, {
    routeOptions: {
      onRequest: async ({ headers }, reply) =>
        headers.authorization && reply.code(Number(headers.authorization)).send('who?')
    }
  })
  // Node loads its own classes on first use, and would then take the stand-ins for them.
  await fetch(`${origin}/text/warm`)
  const realFetch = fetch
  for (const name of ['Request', 'Response', 'Headers']) {
    t.intercept(globalThis, name, { value: polyfill[name], configurable: true })
  }
  t.intercept(AbortSignal.prototype, 'reason', { value: undefined, configurable: true })
  const client = createMultiplexFetch({
    endpoint: `${origin}/multiplex`,
    async fetch (url, { method, headers, body }) {
      const response = await realFetch(url, { method, headers, body })
      return new polyfill.Response(await response.text(), { status: response.status, headers: [...response.headers] })
    }
  })
  const [text, echo, form] = await texts([
    client('/text/é'),
    client('/echo', postText('é')),
    client('/echo', postText(new URLSearchParams('a=1')))
  ])
  t.strictSame(
    [text, JSON.parse(echo).text, JSON.parse(form).text, wire.slice(1).sort()],
    ['é', 'é', 'a=1', ['POST /echo', BATCH]]
  )
  const as = (authorization) => texts([1, 2].map(() => client('/text/a', { headers: { authorization } })))
  t.strictSame(
    [await as('500'), await as('413')],
    [
      ['who?', 'who?'],
      ['a', 'a']
    ]
  )
  await t.rejects(client('/a', { signal: AbortSignal.abort() }), { name: 'AbortError' })
})

t.test('many calls on one signal leave no listener and no warning', async (t) => {
  const { client } = await serve(t)
  const warnings = t.capture(process, 'emitWarning')
  const [fetch, { signal }] = [client(), new AbortController()]
  t.strictSame(await statuses(Array.from({ length: 30 }, () => fetch('/text/a', { signal }))), Array(30).fill(200))
  t.strictSame(warnings.calls, [])
})

t.test('a call that is aborted while its body is read holds no other call up', async (t) => {
  const fetch = (await serve(t)).client()
  t.capture(Request.prototype, 'arrayBuffer', () => gate())
  const controller = new AbortController()
  const [stuck, other] = [
    fetch('/echo', { ...postText(new Blob(['a'])), signal: controller.signal }),
    fetch('/text/a')
  ]
  const flushed = fetch.flush()
  await turn()
  controller.abort()
  await Promise.all([t.rejects(stuck, { name: 'AbortError' }), flushed])
  t.equal((await other).status, 200)
})
