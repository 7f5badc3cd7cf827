// One call does not harm another, and neither do the tools and runtimes that users have.
import { chain, preload } from 'fastify-multiplex/chain'
import t from 'tap'
import { gate, holdTimers, turn, until, untilAborted } from '../helpers.js'
import { BATCH, createMultiplexFetch, inPage, serve, statuses, texts } from './helpers.js'

const POST = { method: 'POST', body: 'x' }

t.test('a body that cannot be read goes direct, and the others are batched', async (t) => {
  const { client, wire } = await serve(t)
  t.capture(Request.prototype, 'arrayBuffer', () => Promise.reject(new Error('not supported')))
  for (const order of [undefined, 'sequential']) {
    const [fetch, body] = [client({ order }), new FormData()]
    t.strictSame(
      await statuses([fetch('/echo', { method: 'POST', body }), fetch('/text/a'), fetch('/text/b')]),
      [200, 200, 200]
    )
    t.strictSame(
      wire
        .splice(0)
        .map((line) => line.split('?')[0])
        .sort(),
      ['POST /echo', BATCH]
    )
  }
})

t.test('a write whose body was dropped has its status and headers, and its body rejects', async (t) => {
  const { client } = await serve(t, { maxResponseBytes: 1000 }, (app) =>
    app.post('/long', async (_request, reply) =>
      reply.code(201).headers({ etag: '"1"', 'content-encoding': 'gzip' }).send('x'.repeat(2000))
    )
  )
  const withStreams = client()
  const body = Object.getOwnPropertyDescriptor(Response.prototype, 'body')
  delete Response.prototype.body
  const withoutStreams = client()
  Object.defineProperty(Response.prototype, 'body', body)
  for (const fetch of [withStreams, withoutStreams]) {
    const [response] = await Promise.all([fetch('/long', POST), fetch('/echo', POST)])
    t.strictSame([response.status, response.headers.get('etag')], [201, '"1"'])
    for (const copy of [response.clone(), response]) {
      await t.rejects(copy.json(), { name: 'TypeError', message: /write ran/ })
    }
  }
  const [explicit] = await withStreams.batch([{ method: 'POST', path: '/long' }])
  t.match([explicit.status, await explicit.json()], [201, { code: 'FST_MULTIPLEX_RESPONSE_TOO_LARGE' }])
})

t.test('a batch is aborted when the calls that are left in it are', async (t) => {
  const [aborted, release] = [gate(), gate()]
  const { client, ran } = await serve(t, {}, (app) =>
    app.get('/poll', (request) => untilAborted(request).then(aborted.open)).get('/slow', () => release)
  )
  const [fetch, controller] = [client({ stream: true }), new AbortController()]
  const [poll, slow] = [fetch('/poll', { signal: controller.signal }), fetch('/slow')]
  await until(() => ran.length === 2)
  controller.abort()
  await t.rejects(poll, { name: 'AbortError' })
  release.open('slow')
  t.strictSame([await texts([slow]), await aborted], [['slow'], 'too late'])
})

t.test('an abort ends a batch whose body never ends, as on Node 20 after its last byte', async (t) => {
  const abortWhileReading = async (start, order) => {
    const [controller, reading] = [new AbortController(), gate()]
    const body = new ReadableStream({ pull: () => reading.open() }, { highWaterMark: 0 })
    const stuck = new Response(body, { headers: { 'content-type': 'application/vnd.multiplex.frames' } })
    const fetch = createMultiplexFetch({
      endpoint: 'http://127.0.0.1/multiplex',
      order,
      fetch: async (url) => url.includes('/multiplex') ? stuck : new Response('next')
    })
    const started = start(fetch, { signal: controller.signal })
    await reading
    controller.abort(new Error('left'))
    const outcome = await started.then(() => 'resolved', (error) => error.message)
    return [outcome, await (await fetch('/next')).text()]
  }
  const calls = (fetch, init) => Promise.all([fetch('/a', init), fetch('/b', init)])
  const explicit = (fetch, init) => fetch.batch([{ path: '/a' }], init)
  const preloaded = (fetch, init) => preload(fetch, (call) => call('GET', '/a'), init)
  t.strictSame(await abortWhileReading(calls, 'sequential'), ['left', 'next'])
  t.strictSame(await abortWhileReading(explicit, 'sequential'), ['left', 'next'])
  t.strictSame(await abortWhileReading(preloaded), ['resolved', 'next'])
})

t.test('a location is read as UTF-8, by the client and by a reference', async (t) => {
  const { client } = await serve(t, {}, (app) =>
    app.get('/to/:as', async ({ params }, reply) =>
      reply.redirect(Buffer.from('/text/é', params.as).toString('latin1'))
    )
  )
  const fetch = client()
  t.strictSame(await texts([fetch('/to/utf8'), fetch('/to/latin1')]), ['é', 'é'])
  t.strictSame(await texts([chain(fetch, (call) => call('GET', call('GET', '/to/utf8').headers.location))]), ['é'])
})

t.test("a cookie that a gateway sets reaches each caller, and no call's own reaches another", async (t) => {
  const { client } = await serve(t, {}, (app) =>
    app.get('/login', async (_request, reply) => reply.header('set-cookie', 'sid=new').send())
  )
  const through = (change) => async (url, init) => {
    const response = await fetch(url, { ...init, headers: { ...init.headers, ...change } })
    return new Response(response.body, {
      headers: [...response.headers, ['set-cookie', 'lb=1'], ['set-cookie', 'sid=old']]
    })
  }
  const linesWith = async (options) => {
    const fetch = client(options)
    return (await Promise.all([fetch('/login'), fetch('/text/a')])).map(({ headers }) => headers.getSetCookie())
  }
  for (const frames of [true, false]) {
    t.strictSame(await linesWith({ frames, fetch: through() }), [['sid=new', 'lb=1'], ['lb=1']])
  }
  t.strictSame(
    await linesWith({ fetch: through({ accept: 'application/json' }) }),
    [[], []],
    'where nothing is tagged'
  )
})

t.test('frames: false survives a runtime that passes responses through a string', async (t) => {
  const { client, wire } = await serve(t)
  const bridge = (...args) => fetch(...args).then(async (response) => new Response(await response.text(), response))
  const send = client({ fetch: bridge, frames: false })
  const [bytes, packed] = await Promise.all([send('/bytes'), send('/packed/br')])
  t.strictSame(
    [Buffer.from(await bytes.arrayBuffer()), await packed.text(), wire],
    [Buffer.from([0, 255, 128]), 'unpacked', [BATCH]]
  )
})

t.test('writes need no timer, and a window whose timer was lost does not hold later calls', async (t) => {
  const mocked = (options) =>
    createMultiplexFetch({
      endpoint: 'http://api.test',
      fetch: async () => new Response('mocked', { status: 500 }),
      ...options
    })
  const timers = t.capture(globalThis, 'setTimeout', () => ({ unref () {} }))
  const [fetch, waiting] = [mocked(), mocked({ windowMs: 10 })]
  t.strictSame(
    [await statuses([fetch('/a', POST)]), await statuses([fetch('/a', POST), fetch('/b', POST)])],
    [[500], [500, 500]]
  )
  const first = waiting('/a')
  await turn()
  timers.restore()
  t.strictSame(await statuses([first, waiting('/b')]), [500, 500])
})

t.test('calls with the same referrerPolicy share a batch, which has that policy', async (t) => {
  const { client } = await serve(t)
  const policies = []
  const send = client({
    fetch: (url, init) => {
      policies.push(init.referrerPolicy)
      return fetch(url, init)
    }
  })
  await Promise.all(
    ['no-referrer', 'origin', 'no-referrer', 'origin'].map((referrerPolicy) => send('/echo', { referrerPolicy }))
  )
  t.strictSame(policies, ['no-referrer', 'origin'])
})

t.test('an option that cannot work is refused by its name', async (t) => {
  for (const [name, value] of [
    ['order', 'serial'],
    ['allowHeaders', 'x-tenant'],
    ['allowHeaders', [1]],
    ['frames', 'no'],
    ['shouldBatch', true],
    ['fetch', {}]
  ]) {
    t.throws(
      () => createMultiplexFetch({ endpoint: 'http://api.test', [name]: value }),
      new RegExp(`"${name}" must be`)
    )
  }
})

t.test('the fetch option of an ordered client may send a batch itself, at once or after an await', async (t) => {
  const timers = holdTimers(t, 2000)
  for (const [order, waits] of [
    ['sequential', false],
    ['sequential', true],
    [undefined, true]
  ]) {
    const { client, ran } = await serve(t)
    let hasToken = false
    const send = client({
      order,
      async fetch (...args) {
        if (hasToken) return fetch(...args)
        hasToken = true
        if (waits) await turn().then(() => setImmediate(timers.fire, 2000))
        await send.batch([{ method: 'POST', path: '/echo/token' }], { order: 'sequential' })
        return fetch(...args)
      }
    })
    await send('/echo/me')
    t.strictSame(ran, ['POST /echo/token', 'GET /echo/me'])
  }
})

t.test('a page with a fetch option does not claim credentials that the option may replace', async (t) => {
  const { client, batches } = await inPage(t, {})
  for (const credentials of [undefined, 'omit']) await client.batch([], { credentials })
  t.strictSame(
    batches.map(({ headers }) => /cookies=\w+/.exec(headers.accept)?.[0]),
    [undefined, 'cookies=omit']
  )
})

t.test('in a page, a body is read without waiting for a task, and as fetch reads it', async (t) => {
  const { client } = await inPage(t, {})
  const [number, text, empty] = await Promise.all([client('/text/7'), client('/stream'), client('/status/204')])
  t.strictSame(
    [await number.clone().json(), number.bodyUsed, await number.json(), number.bodyUsed],
    [7, false, 7, true]
  )
  await t.rejects(number.text(), TypeError)
  await t.rejects(text.clone().json(), SyntaxError)
  t.strictSame([await text.text(), await empty.text(), await empty.text()], ['ab', '', ''])
})

t.test('a call that is aborted while its body is read is not sent', async (t) => {
  const { client, wire } = await serve(t)
  const [fetch, controller] = [client(), new AbortController()]
  const call = fetch('/echo', {
    method: 'POST',
    body: new Blob(['x'], { type: 'text/plain' }),
    signal: controller.signal
  })
  controller.abort()
  await t.rejects(call, { name: 'AbortError' })
  t.strictSame([await texts([fetch('/text/a')]), wire], [['a'], ['GET /text/a']])
})
