// What callers get when a batch, or a part of it, goes wrong.
import t from 'tap'
import { BATCH, createMultiplexFetch, serve, statuses, texts } from './helpers.js'
import { gate } from '../helpers.js'

const answering = (make, more) =>
  createMultiplexFetch({ endpoint: 'http://api.test/multiplex', fetch: async () => make(), ...more })
const line = (index, body) => JSON.stringify({ index, statusCode: '200', headers: {}, body })
const ndjson = (body) => new Response(body, { headers: { 'content-type': 'application/x-ndjson' } })

t.test('a refused call and an oversize read are sent again directly, and an oversize write is not', async (t) => {
  const { wire, ran, client } = await serve(t, { maxResponseBytes: 100 }, (app) =>
    app.all('/large', async () => 'x'.repeat(101))
  )
  const fetch = client()
  const calls = [
    fetch('/excluded', { method: 'POST', body: 'body' }),
    fetch('/large'),
    fetch('/large', { method: 'POST' })
  ]
  t.strictSame(await statuses(calls), [200, 200, 200])
  t.strictSame(await texts(calls.slice(0, 2)), ['direct body', 'x'.repeat(101)])
  await t.rejects(texts(calls.slice(2)), /RESPONSE_TOO_LARGE/)
  t.strictSame(wire.sort(), ['GET /large', 'POST /excluded', BATCH])
  t.strictSame(ran.filter((call) => call.startsWith('POST')).sort(), ['POST /excluded', 'POST /large'])
})

const turningAway = (t, answer) => serve(t, { routeOptions: { onRequest: async (_request, reply) => answer(reply) } })

t.test('the calls of a batch that gets a 401 or a redirect have their own answers, and run once', async (t) => {
  for (const answer of [
    (reply) => reply.code(401).send(),
    (reply) => reply.redirect('/text/login'),
    (reply) => reply.redirect('/echo', 307)
  ]) {
    const { ran, client } = await turningAway(t, answer)
    const fetch = client()
    const [read, write] = await Promise.all([
      fetch('/text/a', { redirect: 'error' }),
      fetch('/echo/b', { method: 'POST', body: 'b' })
    ])
    t.strictSame(
      [await read.text(), (await write.json()).text, ran.sort()],
      ['a', 'b', ['GET /text/a', 'POST /echo/b']]
    )
  }
})

t.test('after a 403 only the reads go direct', async (t) => {
  const { ran, client } = await turningAway(t, (reply) => reply.code(403).send('firewall'))
  const fetch = client()
  t.strictSame(
    [await texts([fetch('/text/a'), fetch('/echo', { method: 'POST' })]), ran],
    [['a', 'firewall'], ['GET /text/a']]
  )
})

t.test('a visitor who is turned away twice in a row stops paying for batches', async (t) => {
  let isIn = false
  const { wire, client } = await turningAway(t, (reply) => (isIn ? undefined : reply.code(401).send()))
  const fetch = client()
  const tried = []
  for (isIn of [false, true, false, false, true]) {
    await Promise.all([fetch('/text/a'), fetch('/text/b')])
    tried.push(wire.splice(0).includes(BATCH))
  }
  t.strictSame(tried, [true, true, true, true, false])
})

t.test("a proxy's page reaches each caller, and so does any refusal of fetch.batch", async (t) => {
  const { origin, client } = await turningAway(t, (reply) =>
    reply.code(401).header('www-authenticate', 'Bearer').send('who?')
  )
  const [response] = await client().batch([{ path: 'a' }])
  t.strictSame(
    [response.status, response.url, response.headers.get('www-authenticate'), await response.text()],
    [401, `${origin}/a`, 'Bearer', 'who?']
  )
  const moved = await turningAway(t, (reply) => reply.redirect('/text/login'))
  const [login] = await moved.client().batch([{ path: 'a' }])
  t.strictSame([login.redirected, login.url, await login.text()], [true, `${moved.origin}/text/login`, 'login'])

  const proxied = answering(() => new Response('<h1>Bad gateway</h1>', { status: 502 }), { stream: true })
  const calls = [proxied('/a'), proxied('/b', { method: 'POST' })]
  t.strictSame([await statuses(calls), await texts(calls)], [[502, 502], Array(2).fill('<h1>Bad gateway</h1>')])
})

t.test('after a network error or a senseless answer, a read is retried once and a write rejects', async (t) => {
  const broken = () =>
    new ReadableStream({
      pull (controller) {
        controller.error(new TypeError('terminated'))
      }
    })
  const cases = [
    [
      () => {
        throw new TypeError('fetch failed')
      },
      /fetch failed/
    ],
    [() => new Response(broken()), /terminated/],
    ...['[{"statusCode', '[]', '[null,null]'].map((body) => [
      () => new Response(Buffer.from(body)),
      /not a batch of 2 results/
    ])
  ]
  for (const [make, message] of cases) {
    let sent = 0
    const fetch = answering(() => (sent++ === 0 ? make() : new Response('again')))
    const [read] = await Promise.all([
      fetch('/a'),
      t.rejects(fetch('/b', { method: 'POST' }), { name: 'TypeError', message })
    ])
    t.strictSame([await read.text(), sent], ['again', 2])
  }
  const lone = answering(() => {
    throw new TypeError('fetch failed')
  })
  await Promise.all([t.rejects(lone('/a'), /fetch failed/), t.resolves(lone.flush())])
})

t.test('with stream, each call resolves when its own result arrives', async (t) => {
  const release = gate()
  const { wire, client } = await serve(t, {}, (app) =>
    app.get('/slow', async () => {
      await release
      return 'slow'
    })
  )
  const fetch = client({ stream: true })
  const [slow, fast] = [fetch('/slow'), fetch('/text/fast')]
  t.equal(await (await fast).text(), 'fast')
  release.open()
  t.strictSame([await (await slow).text(), wire], ['slow', [BATCH]])
})

t.test('a cut stream rejects only the unanswered writes', async (t) => {
  for (const body of [`${line(1, 'b')}\n`, `${line(1, 'b')}\n<html>\n`, `${line(1, 'b')}\n{"index":0,"sta`]) {
    const fetch = answering(() => ndjson(body), { stream: true })
    const [, answered] = await Promise.all([
      t.rejects(fetch('/a', { method: 'POST' }), { name: 'TypeError', message: /cut/ }),
      fetch('/b')
    ])
    t.equal(await answered.text(), 'b')
  }
})

t.test('batch() sends references and groups as one request, never split', async (t) => {
  const { origin, wire, client } = await serve(t, { transaction: (run) => run({}), maxRequests: 3 })
  const fetch = client({ maxRequests: 1, order: 'parallel' })
  const responses = await fetch.batch(
    [
      { id: 'a', path: '/text/7', atomicityGroup: 'g' },
      { path: '/echo/{id}', refs: { '/params/id': 'a#/body' }, atomicityGroup: 'g' },
      { path: '/excluded' }
    ],
    { order: 'sequential', onError: 'stop', headers: { authorization: 'me' } }
  )
  t.strictSame(
    responses.map(({ status, url }) => [status, url]),
    [
      [200, `${origin}/text/7`],
      [200, `${origin}/echo/7`],
      [403, `${origin}/excluded`]
    ]
  )
  t.equal((await responses[1].json()).headers.authorization, 'me')
  t.strictSame(await statuses(await fetch.batch(Array(4).fill({ path: '/' }))), [413, 413, 413, 413])
  t.strictSame(wire, [`${BATCH}?order=sequential&onError=stop`, `${BATCH}?order=parallel`])
  await t.rejects(fetch.batch([], { signal: AbortSignal.abort() }), { name: 'AbortError' })
})

t.test('a last NDJSON line needs no line feed', async (t) => {
  const fetch = answering(() => ndjson(`${line(1, 'b')}\n${line(0, 'a')}`))
  t.strictSame(await texts([fetch('/a'), fetch('/b')]), ['a', 'b'])
})

t.test("batch() gives the server's 400 for what is no sub-request", async (t) => {
  t.strictSame(await statuses(await (await serve(t)).client().batch([{ url: '/a' }, null])), [400, 400])
})

t.test('thousands of calls that set one cookie each get it, in a small header', async (t) => {
  const { client } = await serve(t, { maxRequests: 4000 }, (app) =>
    app.get('/set/:n', async ({ params }, reply) => reply.header('set-cookie', `c${params.n}=1; Path=/`).send())
  )
  const responses = await client().batch(Array.from({ length: 4000 }, (_, n) => ({ path: `/set/${n % 2}` })))
  t.ok(responses.every((response, n) => `${response.headers.getSetCookie()}` === `c${n % 2}=1; Path=/`))
})
