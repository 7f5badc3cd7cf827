// The client's part in a page's life and cache, with a stand-in for the page. test/browser has the real thing.
import { getEventListeners } from 'node:events'
import t from 'tap'
import { gate, holdTimers, turn, until } from '../helpers.js'
import { inPage, texts } from './helpers.js'

const postText = (body) => ({ method: 'POST', body })

t.test('when the page is hidden or left, writes leave at once and outlive it, within the quota', async (t) => {
  for (const event of ['pagehide', 'visibilitychange']) {
    await t.test(event, async (t) => {
      const { client, sent, fire, document } = await inPage(t, { windowMs: 600_000 })
      const as = (authorization, init) => client('/echo', { ...init, headers: { authorization } })
      const calls = [
        as('a', postText('1')),
        as('a'),
        as('b', postText('2')),
        as('c'),
        as('c'),
        ...Array.from({ length: 7 }, () => as('d', postText('x'.repeat(10_000))))
      ]
      fire(event)
      await Promise.all(calls)
      t.strictSame(sent, ['/multiplex keepalive', '/echo keepalive', '/multiplex', '/multiplex'])
      t.strictSame(getEventListeners(document.defaultView, event), [])
    })
  }
})

t.test('a batch that waits its turn leaves with the page, but not for a change of tab', async (t) => {
  const release = gate()
  const { client, sent, fire } = await inPage(t, { order: 'sequential', maxRequests: 1 }, (app) =>
    app.get('/slow', async () => {
      await release
      return ''
    })
  )
  const timers = holdTimers(t, undefined)
  const calls = [client('/slow'), client('/echo', postText('a'))]
  await until(() => sent.length === 1)
  fire('visibilitychange')
  await turn()
  t.strictSame(sent, ['/slow'])
  fire('pagehide')
  await calls[1]
  t.strictSame(sent, ['/slow', '/echo keepalive'])
  release.open()
  await calls[0]
  timers.fire(undefined)
})

t.test('a hidden page does not wait for the timer, and calls made in one go still share a batch', async (t) => {
  const { client, sent, document } = await inPage(t, { windowMs: 600_000 })
  document.hidden = true
  t.strictSame([await texts([client('/text/a'), client('text/b')]), sent], [['a', 'b'], ['/multiplex']])
})

/** /doc/:n answers with the headers in its query, and 304 for its ETag. `bodies` counts the other answers. */
function addDocuments (state) {
  return (app) =>
    app.all('/doc/:n', async ({ method, query: { size = 0, ...headers }, headers: given }, reply) => {
      if (method !== 'GET') return ++state.version
      reply.headers({ etag: `"${state.version}"`, 'x-asked': ++state.asked, ...headers })
      if (given['if-none-match'] === `"${state.version}"`) return reply.code(304).send()
      state.bodies++
      return `${state.version} ${given.authorization} ${given['accept-language']}`.padEnd(size)
    })
}

t.test('a stored body is given again on a 304, with the new headers', async (t) => {
  const state = { version: 1, bodies: 0, asked: 0 }
  const { client } = await inPage(t, {}, addDocuments(state))
  const read = async (init) => (await Promise.all([client('/doc/1', init), client('/text/a')]))[0]
  await read()
  const again = await read({ cache: 'no-cache' })
  t.strictSame(
    [again.status, again.headers.get('x-asked'), await again.text(), state.bodies],
    [200, '2', '1 undefined *', 1]
  )
  t.equal(
    (await read({ headers: { 'if-none-match': '"1"' } })).status,
    304,
    "a condition of the caller's own is its own"
  )
  state.version++
  t.match(await (await read()).text(), /^2 /)
})

t.test('nothing is stored or shared where a browser would not', async (t) => {
  const state = { version: 1, bodies: 0, asked: 0 }
  const { client } = await inPage(t, {}, addDocuments(state))
  const language = (name) => ({ headers: { 'accept-language': name } })
  const cases = [
    ['', {}, {}, 1],
    ['cache-control=no-store', {}, {}, 2],
    ['vary=*', {}, {}, 2],
    ['vary=Origin, Cookie', {}, {}, 2],
    ['etag=', {}, {}, 2],
    ['vary=Accept-Language', language('sv'), language('sv'), 1],
    ['vary=Accept-Language', language('sv'), language('fi'), 2],
    ['', { cache: 'no-store' }, {}, 2],
    ['', {}, { cache: 'no-store' }, 2],
    ['', {}, { cache: 'reload' }, 2],
    ['', { cache: 'reload' }, {}, 1],
    ['', {}, { headers: { range: 'bytes=0-1' } }, 2],
    ['', { headers: { authorization: 'a' } }, { headers: { authorization: 'b' } }, 2],
    ['', {}, { credentials: 'omit' }, 2],
    ['size=4000000', {}, {}, 2]
  ]
  for (const [n, [query, first, second, bodies]] of cases.entries()) {
    state.bodies = 0
    for (const init of [first, second]) {
      await Promise.all([client(`/doc/${n}?${query}`, init), client('/text/a', init)])
    }
    t.equal(state.bodies, bodies, JSON.stringify(cases[n]))
  }
})

t.test('fresh reads go direct from then on, and a URL that a batch wrote is revalidated once', async (t) => {
  const { client, sent } = await inPage(t, { stream: false }, addDocuments({ version: 1, bodies: 0, asked: 0 }))
  const fresh = '/doc/1?cache-control=private, max-age=60'
  for (let round = 0; round < 3; round++) {
    await Promise.all([client(fresh), client('/text/a'), client('/doc/2?cache-control=max-age=0')])
  }
  t.strictSame(sent.splice(0), ['/multiplex', '/doc/1 no-cache', '/multiplex', '/doc/1', '/multiplex'])

  await Promise.all([client('/doc/3', { method: 'PUT' }), client('/text/a')])
  await client.batch([{ method: 'delete', path: 'doc/4' }])
  for (const args of [
    ['/doc/3', { cache: 'no-store' }],
    ['/doc/3#top'],
    ['/doc/3'],
    ['/doc/4', { cache: 'force-cache' }],
    ['/doc/4', { method: 'PUT' }]
  ]) { await client(...args) }
  t.strictSame(sent.slice(2), ['/doc/3 no-store', '/doc/3 no-cache', '/doc/3', '/doc/4 no-cache', '/doc/4'])
})
