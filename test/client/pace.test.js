// The client at its defaults: which batches calls leave in, and what it learns.
import t from 'tap'
import { gate, turn, until } from '../helpers.js'
import { BATCH, createMultiplexFetch, inPage, serve, texts } from './helpers.js'

const POST = { method: 'POST', body: 'a' }
const times = (count, make) => Array.from({ length: count }, (_, n) => make(n))
const pathsOf = (batches) =>
  batches
    .splice(0)
    .map(({ subs }) => subs.map((sub) => sub.path).join(' '))
    .sort()

t.test('reads and writes part once the server is known to run calls in parallel, and only then', async (t) => {
  const cases = [
    [{}, {}, true],
    [{ order: 'writes-before-reads' }, {}, false],
    [{ concurrency: 1 }, {}, false],
    [{}, { stream: false }, false],
    [{}, { order: 'sequential' }, false]
  ]
  for (const [server, options, parts] of cases) {
    const { batches, client } = await serve(t, server)
    const fetch = client(options)
    const mixed = async () => {
      await Promise.all([fetch('/echo/w', POST), fetch('/echo/r'), fetch('/echo/w', POST), fetch('/echo/r')])
      return pathsOf(batches).length
    }
    await fetch.batch([{ path: '/echo' }], { order: 'parallel' })
    batches.length = 0
    t.strictSame([await mixed(), await mixed()], [1, parts ? 2 : 1], JSON.stringify([server, options]))
  }
})

t.test('in order, the calls that have to wait anyway leave together', async (t) => {
  const release = gate()
  const { ran, batches, client } = await serve(t, {}, (app) =>
    app.get('/slow', async () => {
      await release
      return ''
    })
  )
  const fetch = client({ order: 'sequential' })
  const calls = [fetch('/slow')]
  await until(() => ran.length === 1)
  for (const name of 'abc') {
    calls.push(fetch(`/text/${name}`))
    await turn()
  }
  release.open()
  await Promise.all(calls)
  t.strictSame(pathsOf(batches), ['/text/a /text/b /text/c'])
})

t.test('to another origin, a few calls that need no preflight go direct', async (t) => {
  const { origin } = await serve(t)
  const count = async (options, make) => {
    const { client, sent } = await inPage(t, {
      pageOrigin: 'http://page.test',
      endpoint: `${origin}/multiplex`,
      ...options
    })
    const responses = await Promise.all(make((path, init) => client(origin + path, init)))
    return [sent.length, responses[0].type]
  }
  const reads = (number, init) => (get) => times(number, (n) => get(`/text/${n}`, init))
  t.strictSame(await count({}, reads(4, { headers: { accept: 'a/b' } })), [4, 'basic'])
  t.strictSame(await count({}, reads(13)), [1, 'cors'], 'but not many')
  t.match(await count({}, reads(4, { headers: { authorization: 'a' } })), [1], 'nor those that need one too')
  t.match(await count({ order: 'sequential' }, reads(4)), [1], 'nor in order')
  t.match(
    await count({}, (get) => [get('/echo', POST), get('/echo')]),
    [1],
    'nor with a write, while the order is not known'
  )
  t.match(await count({ order: 'parallel' }, (get) => [get('/echo', POST), get('/echo', POST)]), [2])
  t.match(await count({ dedupe: true }, (get) => [get('/echo'), get('/echo')]), [1], 'nor twins')

  const sent = []
  const overTls = createMultiplexFetch({
    endpoint: 'https://api.test/multiplex',
    fetch: async (url) => {
      sent.push(url)
      return new Response()
    }
  })
  await Promise.all(times(20, (n) => overTls(`https://api.test/${n}`)))
  t.equal(sent.length, 20, 'without a limit on connections, more of them do')
})

t.test('what a 413 has taught is remembered', async (t) => {
  const hidingTheLimit = (app) =>
    app.addHook('onSend', async (_request, reply, payload) => (reply.statusCode === 413 ? 'too large' : payload))
  for (const [options, addRoutes, expected] of [
    [{ maxRequests: 5 }, undefined, 3],
    [{ maxRequests: 3 }, hidingTheLimit, 4],
    [{ bodyLimit: 400 }, undefined, 2]
  ]) {
    const { wire, client } = await serve(t, options, addRoutes)
    const fetch = client()
    const twelve = () => texts(times(12, (n) => fetch(`/text/${n.toString(16)}`)))
    t.equal((await twelve()).join(''), '0123456789ab')
    wire.length = 0
    await twelve()
    t.strictSame(wire, Array(expected).fill(BATCH))
  }
})

t.test('a route that the server keeps out of batches is asked for only once in one', async (t) => {
  const { batches, client } = await serve(t)
  const fetch = client()
  for (let round = 0; round < 2; round++) {
    await Promise.all(['/excluded', '/text/a', '/text/b'].map((path) => fetch(path)))
  }
  t.strictSame(pathsOf(batches), ['/excluded /text/a /text/b', '/text/a /text/b'])
})
