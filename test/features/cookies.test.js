import { Readable } from 'node:stream'
import cors from '@fastify/cors'
import { addEcho, batch, each, json, outcomes, paths, post } from '../helpers.js'

/** Any path sets the cookies in `?set=` and answers with the cookie header it got. */
async function cookieApp (build, options) {
  const app = await build({ order: 'sequential', ...options })
  app.get('/*', async (request, reply) => {
    if (request.query.set) reply.header('set-cookie', request.query.set)
    return request.headers.cookie ?? 'none'
  })
  return async (subs, headers) => {
    const response = await post(
      app,
      subs.map((sub) => (typeof sub === 'string' ? { path: sub } : sub)),
      { headers }
    )
    return {
      seen: response.json().map((result) => result.body),
      sent: [response.headers['set-cookie'] ?? []].flat(),
      text: response.body
    }
  }
}
const set = (path, ...lines) => ({ path, queryParams: { set: lines } })

each('cookies leave as headers of the batch, with the path a browser would give them', async (t, build) => {
  const run = await cookieApp(build, { order: 'parallel' })
  const { sent, text, seen } = await run([
    set('/auth/login', 'a=secret; HttpOnly', 'b=2; path=/x', 'c=3; Path=relative'),
    set('/top', 'd=4'),
    set('/x;Domain=evil.test/y', 'e=5')
  ])
  t.strictSame(sent, [
    'a=secret; HttpOnly; Path=/auth',
    'b=2; path=/x',
    'c=3; Path=relative; Path=/auth',
    'd=4; Path=/',
    'e=5; Path=/x%3BDomain=evil.test'
  ])
  t.notMatch(text, /secret|set-cookie/)
  t.strictSame(seen, ['none', 'none', 'none'], 'what starts together does not see them')
})

each('later sub-requests see a cookie within its path and domain', async (t, build) => {
  const run = await cookieApp(build)
  const lines = [
    'a=1; Path=/',
    'b=2; Path=/shop',
    'c=3; Domain=.Shop.test',
    'd=4; Domain=hop.test',
    'constructor=%20; Path=/shop/cart',
    'bare'
  ]
  const { seen } = await run([set('/', ...lines), '/', '/shop', '/shopping', '/shop/cart/1?x'], {
    host: 'www.shop.test',
    cookie: 'a=0; z=9'
  })
  t.strictSame(seen.slice(1), [
    'a=1; c=3; bare; z=9',
    'b=2; a=1; c=3; bare; z=9',
    'a=1; c=3; bare; z=9',
    'constructor=%20; b=2; a=1; c=3; bare; z=9'
  ])
})

each('deletion and expiry are honoured, for the cookie that they name', async (t, build) => {
  const run = await cookieApp(build)
  const past = 'Expires=Thu, 01 Jan 1970 00:00:00 GMT'
  const { seen, sent } = await run(
    [
      set('/admin/out', 'a=; Max-Age=0'),
      '/admin/x',
      set('/', 'a=; Max-Age=0', `b=2; Max-Age=60; ${past}`),
      '/',
      set('/', `b=; ${past}`),
      '/'
    ],
    { cookie: 'a=1' }
  )
  t.strictSame([seen[1], seen[3], seen[5]], ['a=1', 'b=2', 'none'])
  t.strictSame(
    sent,
    ['a=; Max-Age=0; Path=/admin', 'a=; Max-Age=0; Path=/', `b=; ${past}; Path=/`],
    'only the last word on each cookie goes out'
  )
})

each('a response that is cut still delivers its cookie', async (t, build) => {
  const app = await build({ maxResponseBytes: 5 })
  app.post('/login', async (_request, reply) =>
    reply.header('set-cookie', 'a=1').send(Readable.from(['far too long']))
  )
  const response = await post(app, [{ method: 'POST', path: '/login' }])
  t.strictSame(
    [outcomes(response.json()), [response.headers['set-cookie']].flat()],
    [['RESPONSE_TOO_LARGE'], ['a=1; Path=/']]
  )
})

each("one batch's cookies never reach another", async (t, build) => {
  const app = await build()
  app.get('/', async (request, reply) => reply.header('set-cookie', 'a=1').send(request.headers.cookie ?? 'none'))
  await batch(app, [{ path: '/' }])
  t.equal((await batch(app, [{ path: '/' }]))[0].body, 'none')
})

each('cookies that differ only in Partitioned are two cookies', async (t, build) => {
  const app = await build()
  const lines = ['a=1; Path=/; Secure; Partitioned', 'a=; Path=/; Max-Age=0']
  app.get('/', async (_request, reply) => reply.header('set-cookie', lines).send())
  t.strictSame((await post(app, [{ path: '/' }])).headers['set-cookie'], lines)
})

each('a later call gets the 180 most recent cookies, and the client gets all', async (t, build) => {
  const app = await build({ order: 'sequential' })
  const pairs = Array.from({ length: 200 }, (_, i) => `c${i}=1`)
  app.get('/set', async (_request, reply) => reply.header('set-cookie', pairs).send())
  app.get('/get', async (request) => request.headers.cookie)
  const response = await post(app, [{ path: '/set' }, { path: '/get' }])
  t.strictSame([response.json()[1].body, response.cookies.length], [pairs.slice(20).join('; '), 200])
})

each("Clear-Site-Data is lifted to the batch, and a browser's later calls have no cookies", async (t, build) => {
  const app = await build({ order: 'sequential', transaction: (run) => run({}) })
  app.post('/clear', async ({ query }, reply) =>
    reply
      .code(Number(query.status ?? 200))
      .header('clear-site-data', query.what)
      .send()
  )
  app.post('/set/:name', async ({ params }, reply) => reply.header('set-cookie', `${params.name}=1; Path=/`).send())
  app.get('/me', async (request) => request.headers.cookie ?? 'nobody')
  const clear = (what, status) => ({
    method: 'POST',
    path: '/clear',
    queryParams: { what, ...(status && { status }) }
  })
  const set = (name) => ({ method: 'POST', path: `/set/${name}` })
  const me = { path: '/me' }
  const group = (...subs) => subs.map((sub) => ({ ...sub, atomicityGroup: 'g' }))
  const run = async (subs, site = { 'sec-fetch-site': 'same-origin' }) => {
    const response = await post(app, subs, { headers: { cookie: 'old=1', ...site } })
    return [
      response.headers['clear-site-data'],
      ...response
        .json()
        .filter((result) => result.requestPath === '/me')
        .map((result) => result.body)
    ]
  }
  t.strictSame(await run([clear('"storage"'), me, set('a'), clear('"cookies", "storage"'), me, ...group(me)]), [
    '"storage", "cookies"',
    'old=1',
    'nobody',
    'nobody'
  ])
  t.strictSame(await run([set('a'), ...group(clear('"*"'), set('b'), me), me]), ['"*"', 'b=1', 'b=1'])
  t.strictSame(
    await run([...group(clear('"*"'), clear('"cache"', 500)), me]),
    [undefined, 'old=1'],
    'not without a commit'
  )
  t.strictSame(await run([clear('"cookies"'), me], {}), ['"cookies"', 'old=1'], 'other clients keep their cookies')
})

// test/browser/cookies.test.js holds these rules against Chromium.
each("a browser's later calls get no cookie that it would refuse", async (t, build) => {
  const run = await cookieApp(build)
  const seenAfter = async (line, headers) => (await run([set('/', line), '/'], headers)).seen[1]
  const own = { 'sec-fetch-site': 'same-origin', host: 'www.shop.test' }
  const refused = [
    '__Host-a=1; Path=/',
    '__Host-a=1; Secure',
    '__host-a=1; Secure; Path=/; Domain=shop.test',
    '__Secure-a=1',
    '__Http-a=1; Secure',
    'a=1; SameSite=None',
    'a=1; Partitioned',
    `a=${'x'.repeat(4096)}`,
    '=',
    '=a=1',
    '=__Host-a',
    'a=1\t2',
    'a=1; Domain=test',
    'a=1; Expires=1 Jan 2000 00:00:00'
  ]
  for (const line of refused) t.equal(await seenAfter(line, own), 'none', line.slice(0, 50))
  const kept = [
    '__Host-a=1; Secure; Path=/',
    '__Host-Http-a=1; Secure; Path=/; HttpOnly',
    'a=1; SameSite=None; Secure',
    'a=1; Expires=0',
    `a=1; Path=/${'x'.repeat(1024)}`
  ]
  for (const line of kept) t.equal(await seenAfter(line, own), line.split(';')[0], line.slice(0, 50))
  t.equal(await seenAfter('a=1; SameSite=None', {}), 'a=1', 'another client keeps them')

  const across = { ...own, 'sec-fetch-site': 'cross-site' }
  t.strictSame(
    [await seenAfter('a=1', across), await seenAfter('a=1; SameSite=None; Secure', across)],
    ['none', 'a=1']
  )
  const blocking = { ...across, 'sec-fetch-storage-access': 'none' }
  t.strictSame(
    [
      await seenAfter('a=1; SameSite=None; Secure', blocking),
      await seenAfter('a=1; SameSite=None; Secure; Partitioned', blocking)
    ],
    ['none', 'a=1']
  )
  const overHttp = (host) => ({ host, origin: `http://${host}` })
  t.strictSame(
    [
      await seenAfter('a=1; Secure', overHttp('shop.test')),
      await seenAfter('a=1; Secure; Domain=127.0.0.1', overHttp('127.0.0.1'))
    ],
    ['none', 'a=1']
  )
  t.equal(
    await seenAfter('a=1', { accept: 'application/json, application/vnd.multiplex.frames;q=0.1;cookies=omit' }),
    'none'
  )
})

each('a line that the browser will refuse replaces no other, and is not mended on its way', async (t, build) => {
  const run = await cookieApp(build)
  const lines = ['a=1; Path=/', 'a=2; Path=/; SameSite=None', '__Host-b=1; Secure']
  const { seen, sent } = await run([set('/', ...lines), set(`/${'x'.repeat(1024)}/y`, 'c=1'), '/'], {
    'sec-fetch-site': 'same-origin'
  })
  t.strictSame([seen[2], sent], ['a=1', lines])
})

each('without sec-fetch-site, a page on another host counts as another site', async (t, build) => {
  const app = await build({ order: 'sequential' })
  await app.register(cors, { origin: true, credentials: true })
  app.get('/', async (request, reply) => reply.header('set-cookie', 'a=1').send(request.headers.cookie ?? 'none'))
  const seenFrom = async (origin) =>
    (await batch(app, [{ path: '/' }, { path: '/' }], { headers: { origin, host: 'shop.test' } }))[1].body
  t.strictSame(
    [await seenFrom('http://shop.test:81'), await seenFrom('http://other.test'), await seenFrom('null')],
    ['a=1', 'none', 'none']
  )
})

each('cookies that would pass the limit on headers fail their call', async (t, build) => {
  const app = await build({ order: 'sequential' })
  app.get('/', async (_request, reply) =>
    reply
      .header(
        'set-cookie',
        ['a', 'b', 'c', 'd', 'e'].map((name) => `${name}=${'x'.repeat(4000)}`)
      )
      .send()
  )
  t.strictSame(outcomes(await batch(app, [{ path: '/' }, { path: '/' }])), [200, 'INVALID_REQUEST'])
})

each("cookies that fit the limit alone, but not beside the call's other headers, fail it too", async (t, build) => {
  const app = await build({ order: 'sequential' })
  const lines = ['a', 'b', 'c'].map((name) => `${name}=${'x'.repeat(4000)}`)
  app.get('/', async (_request, reply) => reply.header('set-cookie', lines).send())
  const subs = [{ path: '/' }, { path: '/' }, { path: '/', headers: { authorization: 'x'.repeat(5000) } }]
  t.strictSame(outcomes(await batch(app, subs)), [200, 200, 'INVALID_REQUEST'])
})

each('a cookie without a name stays beside the ones that a call sets', async (t, build) => {
  const app = await build({ order: 'sequential' })
  addEcho(app)
  app.get('/set', async (_request, reply) => reply.header('set-cookie', 'a=1').send())
  t.equal(
    json((await batch(app, paths('/set', '/echo'), { headers: { cookie: 'bare' } }))[1]).headers.cookie,
    'a=1; bare'
  )
})

each('tagged lines that later ones replace are dropped past 3 KB, and their results say so', async (t, build) => {
  const run = await cookieApp(build)
  const subs = ['a', 'b', 'c', 'd'].map((letter) => set('/', `sid=${letter.repeat(1400)}`))
  const { sent, text } = await run(subs, { accept: 'application/json;cookies=tagged' })
  t.strictSame(sent.map((line) => line.slice(0, 5)), ['sid=a', 'sid=b', 'sid=d'])
  t.strictSame(JSON.parse(text).map((result) => result.cookiesDropped), [undefined, undefined, true, undefined])
})
