// What a cross-origin batch may do. browser/cors.test.js holds the same against Chromium.
import cors from '@fastify/cors'
import multiplex from 'fastify-multiplex'
import {
  bareApp, batch, deadline, each, gate, json, logTo, outcomes, outlasting, paths, post, turn
} from '../helpers.js'

const origin = 'https://partner.example'
const from = (headers) => ({ headers: { origin, 'sec-fetch-site': 'cross-site', ...headers } })
const NO = 'NOT_ALLOWED'
const POLICY = {
  origin,
  methods: ['GET', 'POST', 'PUT'],
  allowedHeaders: ['content-type', 'if-match'],
  exposedHeaders: ['X-Total']
}

/** `app.seen` lists the preflights, and `app.ran` the calls that reached a handler. */
async function corsApp (build, policy = POLICY, options) {
  const app = (await build(options)).decorate('seen', []).decorate('ran', [])
  app.addHook('onRequest', async ({ method, url, headers }) => {
    if (method === 'OPTIONS') app.seen.push({ url, headers })
  })
  await app.register(cors, policy)
  const handler = async ({ method, url, headers }, reply) => {
    app.ran.push(`${method} ${url}`)
    return reply
      .headers({ 'x-total': '3', 'x-internal': 'secret', 'set-cookie': 'a=1' })
      .send({ cookie: headers.cookie })
  }
  app.all('/open', handler)
  app.route({ method: ['GET', 'POST'], url: '/own', config: { cors: false }, handler })
  app.get('/any', { config: { cors: { origin: '*', credentials: false } } }, handler)
  app.get('/moved', async (_request, reply) => reply.redirect('/open'))
  return app
}

each('a method or header that the preflight refuses does not run', async (t, build) => {
  const app = await corsApp(build, POLICY, { allowHeaders: ['referer'] })
  const cases = [
    [{ method: 'PUT' }, 200],
    [{ method: 'POST', body: {} }, 200],
    [{ headers: { 'if-match': '1' } }, 200],
    [{ headers: { accept: 'text/html', 'accept-language': 'de', range: 'bytes=0-' } }, 200],
    [{ method: 'DELETE' }, NO],
    [{ method: 'TRACE' }, NO],
    [{ headers: { authorization: 'a' } }, NO],
    [{ headers: { accept: 'a"b' } }, NO],
    [{ headers: { accept: 'a'.repeat(129) } }, NO],
    [{ headers: { referer: 'x' } }, NO]
  ]
  t.strictSame(
    outcomes(
      await batch(
        app,
        cases.map(([sub]) => ({ path: '/open', ...sub })),
        from()
      )
    ),
    cases.map((row) => row[1])
  )
  t.equal(app.ran.length, 4)
  t.strictSame(
    outcomes(await batch(app, paths('/open'), from({ authorization: 'a' }))),
    [NO],
    'an inherited one counts'
  )
})

each('a preflight is asked once for a URL, without credentials, and never for a simple read', async (t, build) => {
  const app = await corsApp(build, { ...POLICY, credentials: true })
  const put = { method: 'PUT', path: '/open', headers: { 'If-Match': '1' }, body: {} }
  await batch(app, [put, put, { ...put, path: '/open?again' }, { path: '/open' }], from({ cookie: 'sid=1' }))
  t.strictSame(
    app.seen.map(({ url }) => url),
    ['/open', '/open?again']
  )
  t.has(app.seen[0].headers, {
    origin,
    cookie: undefined,
    'access-control-request-method': 'PUT',
    'access-control-request-headers': 'content-type,if-match'
  })
})

each('the page and its references see only exposed headers, and nothing of a route without CORS', async (t, build) => {
  const app = await corsApp(build)
  const leak = { path: '/open', refs: { '/queryParams/x': 'a#/headers/x-internal' } }
  const results = await batch(app, [{ id: 'a', path: '/open' }, leak, { path: '/moved' }, { path: '/own' }], from())
  t.strictSame(outcomes(results), [200, 'DEPENDENCY_FAILED', 302, NO])
  t.strictSame(
    [Object.keys(results[0].headers).sort(), results[2].headers.location],
    [['content-type', 'x-total'], '/open']
  )
})

each('a write that ran and may not be seen is hidden, and fails its group', async (t, build) => {
  const app = await corsApp(build, POLICY, { transaction: (run) => run({}) })
  const response = await post(app, [{ method: 'POST', path: '/own' }], from())
  t.strictSame([outcomes(response.json()), response.cookies, app.ran], [['RESPONSE_HIDDEN'], [], ['POST /own']])
  const group = ['/open', '/own'].map((path) => ({ method: 'POST', path, atomicityGroup: 'g' }))
  t.strictSame(outcomes(await batch(app, group, from())), ['ROLLED_BACK', 'RESPONSE_HIDDEN'])
})

each('wildcards hold only without credentials, and cookies only with them', async (t, build) => {
  const subs = [
    { path: '/any' },
    { method: 'DELETE', path: '/open' },
    { path: '/open', headers: { prefer: 'a' } },
    { path: '/open' }
  ]
  const policy = { origin, methods: '*', allowedHeaders: '*', exposedHeaders: '*' }
  const without = await batch(await corsApp(build, policy, { order: 'sequential' }), subs, from())
  t.strictSame(
    [outcomes(without), without[3].headers['x-internal'], json(without[3])],
    [[200, 200, 200, 200], 'secret', {}]
  )
  const app = await corsApp(build, { ...policy, credentials: true })
  const withCookie = await batch(app, subs, from({ cookie: 'sid=1' }))
  t.strictSame([outcomes(withCookie), withCookie[3].headers['x-internal']], [[NO, NO, NO, 200], undefined])
  t.strictSame(outcomes(await batch(app, paths('/open'), from({ authorization: 'a' }))), [NO])
})

each("a proxy's header is not held against a call, and the page's is", async (t, build) => {
  const app = await corsApp(build)
  const subs = [{ path: '/open' }, { method: 'PUT', path: '/open' }, { method: 'DELETE', path: '/open' }]
  t.strictSame(outcomes(await batch(app, subs, from({ 'x-edge-id': '7' }))), [200, 200, NO])

  for (const forBatch of [{ ...POLICY, allowedHeaders: ['content-type', 'x-tenant'] }, { origin: false }]) {
    const delegator = async ({ url, method }) => (url === '/multiplex' && method === 'OPTIONS' ? forBatch : POLICY)
    t.strictSame(
      outcomes(await batch(await corsApp(build, { delegator }), paths('/open'), from({ 'x-tenant': 'a' }))),
      [NO]
    )
  }
})

each("the app's own pages, other clients and an app without CORS see no change", async (t, build) => {
  const subs = [{ method: 'DELETE', path: '/open' }, { path: '/own' }]
  const app = await corsApp(build, { ...POLICY, origin: true })
  const own = [
    {},
    { origin, 'sec-fetch-site': 'same-origin' },
    { origin: 'http://localhost' },
    { origin: 'https://localhost', host: 'localhost' }
  ]
  for (const headers of own) t.strictSame(outcomes(await batch(app, subs, { headers })), [200, 200])
  for (const other of ['http://localhost:81', 'null']) {
    t.strictSame(outcomes(await batch(app, subs, { headers: { origin: other } })), [NO, NO])
  }
  const secure = await corsApp((options) => build(options, { trustProxy: true }), { ...POLICY, origin: true })
  const fromPlainHttp = { headers: { origin: 'http://localhost', 'x-forwarded-proto': 'https' } }
  t.strictSame(outcomes(await batch(secure, subs, fromPlainHttp)), [NO, NO], 'an http page is not an https server\'s')
  const behindProxy = { headers: { origin: 'http://shop.example' } }
  t.strictSame(outcomes(await batch(await corsApp(build), subs, behindProxy)), [200, 200])

  const plain = await corsApp(build, { origin: false })
  t.strictSame(
    [outcomes(await batch(plain, subs, from())), plain.seen, await batch(plain, [], from())],
    [[200, 200], [], []]
  )
})

each('allow and exclusion keep a preflight from a handler too', async (t, _build, dispatch) => {
  const app = bareApp(t)
  app.addHook('onRequest', async (_request, reply) => {
    reply.header('access-control-allow-origin', '*')
  })
  await app.register(multiplex, { dispatch, allow: ({ method, url }) => method === 'POST' && url !== '/kept' })
  const ran = []
  const handler = async ({ method, url }) => ran.push(`${method} ${url}`)
  app
    .all('/closed', { config: { multiplex: false } }, handler)
    .all('/kept', handler)
    .all('/open', handler)
  const subs = ['/closed', '/kept', '/open'].map((path) => ({ method: 'POST', path }))
  t.strictSame(
    [outcomes(await batch(app, subs, from())), ran],
    [
      [NO, NO, 200],
      ['OPTIONS /open', 'POST /open']
    ]
  )
})

each('CORS that an onSend hook adds holds from the first batch', async (t, build) => {
  const app = await build()
  let sent = 0
  app.addHook('onSend', async ({ url, headers }, reply) => {
    if (url === '/multiplex') sent++
    if (url !== '/own' && headers.origin === origin) reply.header('access-control-allow-origin', origin)
  })
  app
    .get('/open', async () => 'open')
    .get('/own', async () => 'secret')
    .delete('/open', async () => t.fail('deleted'))
  const subs = [...paths('/open', '/own'), { method: 'DELETE', path: '/open' }]
  for (let i = 0; i < 2; i++) t.strictSame(outcomes(await batch(app, subs, from())), [200, NO, NO])
  t.equal(sent, 3, 'at the price of one empty batch')
  for (let i = 0; i < 1001; i++) await batch(app, paths('/open'), from({ origin: `https://${i}.example` }))
  t.strictSame(outcomes(await batch(app, subs, from())), [200, NO, NO], 'and after its origin was forgotten')
})

each('an answer that turns out to be cross-origin is withheld, and the next batch is checked', async (t, build) => {
  const ways = [
    (reply) => reply.header('access-control-allow-origin', '*'),
    (reply) => reply.raw.setHeader('access-control-allow-origin', '*')
  ]
  for (const allowAnyOrigin of ways) {
    const lines = []
    const app = await build({}, logTo(lines))
    app.addHook('onSend', async ({ body }, reply) => {
      if (body) allowAnyOrigin(reply)
    })
    app.get('/own', async () => 'secret')
    t.equal((await post(app, paths('/own'), from())).headers['access-control-allow-origin'], undefined)
    t.match(lines.find((line) => line.level === 40).msg, /withheld/)
    t.strictSame(outcomes(await batch(app, paths('/own'), from())), [NO])
  }
})

each('a call whose batch or transaction ends during its preflight does not run', async (t, build) => {
  const [expire, asked, answer] = [deadline(t), gate(), gate()]
  const app = await build({
    transaction: async (run) => {
      run({})
      await asked
    }
  })
  app.addHook('onRequest', async ({ method, url }, reply) => {
    reply.header('access-control-allow-origin', '*')
    if (method !== 'OPTIONS') return
    if (url === '/late') expire()
    else asked.open()
    await answer
    return reply.send()
  })
  app.post('/:any', async () => t.fail('ran'))
  app.get('/wait', async () => {
    await asked
    await turn()
    answer.open()
    await turn()
    return 'done'
  })
  t.strictSame(outcomes(await batch(app, [{ method: 'POST', path: '/late' }], from())), ['NOT_RUN'])
  const subs = [{ method: 'POST', path: '/member', atomicityGroup: 'g' }, { path: '/wait' }]
  t.strictSame(outcomes(await batch(app, subs, from())), ['TRANSACTION_FAILED', 200])
})

each(
  "a client certificate is a credential, and allow is not asked about the CORS plugin's own route",
  async (t, build) => {
    const asked = []
    const allow = (request) => asked.push(request.method) > 0
    const onRequest = async ({ headers, socket }) => {
      Object.assign(socket, { encrypted: true, authorized: headers.from === 'certified' })
    }
    const app = await corsApp(build, { ...POLICY, credentials: true }, { allow, routeOptions: { onRequest } })
    t.strictSame(outcomes(await batch(app, [{ path: '/any' }, { method: 'DELETE', path: '/any' }], from())), [200, NO])
    t.strictSame(asked, ['GET'])
    t.strictSame(outcomes(await batch(app, paths('/any'), from({ from: 'certified' }))), [NO])
  }
)

each('no further preflight is asked once the batch has ended', async (t, build) => {
  const app = await corsApp(build)
  const expire = deadline(t)
  app.options('/stuck', { config: { cors: false } }, () => {
    expire()
  })
  t.strictSame(outcomes(await batch(app, [{ method: 'PUT', path: '/stuck' }], from({ 'x-from-proxy': '1' }))), [
    'NOT_RUN'
  ])
  t.equal(app.seen.length, 1)
})

each(
  "a login that the browser may have added is a credential, and so is a page's own word for it",
  async (t, build) => {
    const policy = { origin, credentials: true }
    const run = async (app, headers) => outcomes(await batch(app, paths('/any'), from(headers)))[0]
    const app = await corsApp(build, policy)
    const saying = (mode) => ({ accept: `application/json, application/vnd.multiplex.frames;q=0.1;cookies=${mode}` })
    for (const headers of [
      { authorization: 'Basic dTpw' },
      { authorization: 'negotiate a' },
      { 'sec-fetch-storage-access': 'none' },
      saying('include')
    ]) {
      t.equal(await run(app, headers), NO, JSON.stringify(headers))
    }
    t.equal(await run(app, { authorization: 'Bearer a', ...saying('omit') }), 200)
    const [read] = await batch(
      await corsApp(build, { ...POLICY, credentials: true }),
      paths('/open'),
      from({ authorization: 'Basic dTpw' })
    )
    t.equal(read.statusCode, '200', 'it needs no leave of a preflight where the page cannot have set it')
    t.equal(
      await run(await corsApp(build, { origin }), { authorization: 'Basic dTpw' }),
      200,
      'unless the batch could not have had credentials'
    )
  }
)

each('a forbidden method is found in an override header where a browser finds it', async (t, build) => {
  const app = await corsApp(build, { origin }, { allowHeaders: '*' })
  for (const [value, outcome] of [
    ['a, TRACE', NO],
    ['"a", TRACE', NO],
    ['"a\\\\", TRACE', NO],
    ['"a, TRACE, b"', 200],
    ['"a\\", TRACE', 200]
  ]) {
    const sub = { path: '/open', headers: { 'x-http-method-override': value } }
    t.strictSame(outcomes(await batch(app, [sub], from())), [outcome], value)
  }
})

each(
  "a list that a browser cannot read allows nothing, and a page's header is not taken for the browser's",
  async (t, build) => {
    const run = async (policy, sub, headers) =>
      (await batch(await corsApp(build, policy, { allowHeaders: '*' }), [{ path: '/open', ...sub }], from(headers)))[0]
    const broken = [{ methods: 'PUT, a b' }, { allowedHeaders: 'content-type, a b' }]
    for (const more of broken) t.strictSame(outcomes([await run({ ...POLICY, ...more }, { method: 'PUT' })]), [NO])
    t.notOk((await run({ ...POLICY, exposedHeaders: 'x-total, a b' })).headers['x-total'])
    const overriding = { method: 'POST', headers: { 'x-http-method-override': 'trace' } }
    t.strictSame(
      outcomes([
        await run({ origin }, overriding),
        await run(POLICY, { headers: { range: 'bytes=5-2' } }),
        await run(POLICY, { headers: { range: 'bytes=2-5' } })
      ]),
      [NO, NO, 200]
    )

    const delegator = async ({ url }) => (url === '/multiplex' ? { origin } : POLICY)
    t.strictSame(
      outcomes([
        await run({ delegator }, {}, { 'cache-control': 'no-cache' }),
        await run({ delegator }, {}, { 'cache-control': 'only-if-cached' })
      ]),
      [200, NO]
    )
  }
)

each('a range that runs backwards, or is not in bytes, needs a preflight', async (t, build) => {
  const app = await build()
  await app.register(cors, { origin: true, allowedHeaders: 'content-type' })
  app.get('/a', async () => 'a')
  const subs = ['bytes=1-2', 'bytes=2-1', 'lines=1-2'].map((range) => ({ path: '/a', headers: { range } }))
  t.strictSame(outcomes(await batch(app, subs, { headers: { origin: 'https://page.test' } })), [
    200,
    'NOT_ALLOWED',
    'NOT_ALLOWED'
  ])
})

each('calls that wait for one preflight give other requests a turn', async (t, build) => {
  const app = await corsApp(build)
  let now = 0
  t.capture(performance, 'now', () => now)
  const events = []
  app.put('/busy', async () => {
    if (events.push('call') === 1) setImmediate(() => events.push('other'))
    now += 15
    return 'done'
  })
  const results = await batch(app, Array(40).fill({ method: 'PUT', path: '/busy' }), from())
  t.strictSame([app.seen.length, new Set(outcomes(results))], [1, new Set([200])])
  t.ok(events.indexOf('other') > 0 && events.indexOf('other') < 15, `after ${events.indexOf('other')} calls`)
})

each('a write whose body was dropped shows only the headers that CORS exposes', async (t, build) => {
  const app = await corsApp(build, POLICY, { maxResponseBytes: 1000 })
  app.post('/long', async (_request, reply) => reply.code(201).header('x-secret', '1').send('x'.repeat(2000)))
  const [result] = await batch(app, [{ method: 'POST', path: '/long' }], from())
  t.strictSame(
    [result.statusCode, result.error, result.headers['x-secret']],
    ['201', 'FST_MULTIPLEX_RESPONSE_TOO_LARGE', undefined]
  )
})

each('a CORS probe that is cut off is not remembered, so the next batch is checked', async (t, build) => {
  const app = await build()
  let expire = deadline(t)
  let batches = 0
  app.addHook('onSend', async ({ multiplex }, reply) => {
    const cutOff = multiplex && expire
    if (cutOff) {
      expire = undefined
      cutOff()
      await gate()
    }
    // The first batch's own response must not show the policy either, or the plugin would learn it from that.
    if (!multiplex && batches++ === 0) return
    reply.headers({ 'access-control-allow-origin': origin, 'access-control-allow-headers': 'content-type' })
  })
  app.options('/*', async (_request, reply) => reply.code(204).send()).delete('/a', async () => t.fail('ran'))
  for (const expected of ['NOT_RUN', NO]) {
    t.strictSame(outcomes(await batch(app, [{ method: 'DELETE', path: '/a' }], from())), [expected])
  }
})

each('a cookie that a call has set is a credential, and is sent only if the app allows those', async (t, build) => {
  const run = async (credentials) => {
    const app = await corsApp(build, { ...POLICY, credentials }, { order: 'sequential' })
    app.get('/login', async (_request, reply) => reply.header('set-cookie', 'sid=1; SameSite=None; Secure').send())
    const results = await batch(app, paths('/login', '/any', '/open'), from())
    return [outcomes(results), json(results[2]).cookie]
  }
  t.strictSame(await run(true), [[200, NO, 200], 'sid=1'])
  t.strictSame(await run(false), [[200, 200, 200], undefined])
})

each('a response that the page may not see gives its bytes back', async (t, build) => {
  const app = await corsApp(build, POLICY, { order: 'sequential', maxResponseBytes: 1000 })
  const large = async () => 'x'.repeat(800)
  app.get('/hidden', { config: { cors: false } }, large).get('/shown', large)
  t.strictSame(outcomes(await batch(app, paths('/hidden', '/shown'), from())), [NO, 200])
})

each('calls to one URL share no preflight if their methods or headers differ', async (t, build) => {
  const app = await corsApp(build)
  const subs = [{ method: 'PUT' }, { method: 'POST' }, { method: 'PUT', headers: { 'if-match': '1' } }]
  await batch(app, subs.map((sub) => ({ path: '/open', ...sub })), from())
  t.strictSame(
    app.seen.map(({ headers }) => ['method', 'headers'].map((name) => headers[`access-control-request-${name}`])),
    [['PUT', undefined], ['POST', undefined], ['PUT', 'if-match']]
  )
})

each("a browser's word that the page has another origin outweighs what the headers suggest", async (t, build) => {
  const strangers = [
    { origin: 'https://stranger.example', 'sec-fetch-site': 'cross-site' },
    { origin: 'https://localhost', host: 'localhost', 'sec-fetch-site': 'same-site' }
  ]
  for (const headers of strangers) {
    const app = await corsApp(build)
    const results = await batch(app, [{ method: 'PUT', path: '/open' }], { headers })
    t.strictSame([outcomes(results), app.ran], [[NO], []], headers.origin)
  }
})

each("the plugin's own error reaches a cross-origin page as it is", async (t, build) => {
  const app = await corsApp(build)
  app.get('/slow', outlasting(t))
  t.strictSame(outcomes(await batch(app, paths('/slow'), from())), ['TIMEOUT'])
})

each('an app without CORS is not warned that a response was withheld', async (t, build) => {
  const lines = []
  const app = await build({}, logTo(lines))
  app.get('/own', async () => 'own')
  t.strictSame(outcomes(await batch(app, paths('/own'), from())), [200])
  t.strictSame(lines.filter(({ level }) => level > 30), [])
})

each('an empty batch has no call to check, so its response is not withheld', async (t, build) => {
  const app = await build()
  app.addHook('onSend', async ({ body }, reply) => {
    if (body) reply.header('access-control-allow-origin', '*')
  })
  t.equal((await post(app, [], from())).headers['access-control-allow-origin'], '*')
})
