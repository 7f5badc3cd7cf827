import { randomUUID } from 'node:crypto'
import { createRequire } from 'node:module'
import multiplex from 'fastify-multiplex'
import tap from 'tap'
import { addEcho, bareApp, batch, each, json, outcomes, paths, post, turn, isRecentFastify } from '../helpers.js'

const EXCLUDED = { config: { multiplex: false } }
const nested = (path) => ({ method: 'POST', path, body: [] })

each("a route behind auth gets the batch's credentials, or a sub-request's own", async (t, build) => {
  const app = await build()
  app.get(
    '/me',
    {
      onRequest: async (request, reply) => {
        if (request.headers.authorization !== 'good') return reply.code(401).send()
      }
    },
    async () => 'me'
  )
  const subs = [
    { path: '/me' },
    { path: '/me', headers: { Authorization: 'good' } },
    { path: '/me', headers: { authorization: 'bad' } }
  ]
  t.strictSame(outcomes(await batch(app, subs)), [401, 200, 401])
  t.strictSame(outcomes(await batch(app, subs, { headers: { authorization: 'good' } })), [200, 200, 401])
})

each('every header is inherited but those about the envelope, and none is made up', async (t, build) => {
  const app = await build()
  app.get('/seen', async ({ headers, raw }) => ({ headers, raw: raw.rawHeaders }))
  const kept = {
    host: 'shop.test',
    cookie: 'a=1',
    origin: 'http://shop.test',
    'x-tenant': 'one',
    'accept-language': 'de'
  }
  const envelope = [
    'accept',
    'accept-encoding',
    'content-language',
    'if-none-match',
    'if-range',
    'range',
    'idempotency-key',
    'prefer',
    'te',
    'connection'
  ]
  const headers = { ...kept, ...Object.fromEntries(envelope.map((name) => [name, 'x'])), 'user-agent': undefined }
  const [result] = await batch(app, paths('/seen'), { headers })
  t.strictSame(json(result), { headers: kept, raw: Object.entries(kept).flat() })
})

each('a sub-request sets only listed headers, and its framing headers are ignored', async (t, build) => {
  const app = await build()
  addEcho(app)
  const listed = [
    'accept',
    'accept-language',
    'accept-version',
    'authorization',
    'cache-control',
    'content-type',
    'content-language',
    'content-encoding',
    'content-disposition',
    'if-match',
    'if-none-match',
    'if-modified-since',
    'if-unmodified-since',
    'if-range',
    'range',
    'prefer',
    'idempotency-key',
    'odata-version',
    'odata-maxversion',
    'x-api-key',
    'x-requested-with',
    'x-request-id',
    'x-correlation-id',
    'csrf-token',
    'xsrf-token',
    'x-csrf-token',
    'x-xsrf-token',
    'x-csrftoken',
    'traceparent',
    'tracestate',
    'baggage'
  ]
  const own = Object.fromEntries(listed.map((name) => [name, 'v']))
  const [all, framing, twice, unlisted] = await batch(app, [
    { path: '/echo', headers: own },
    {
      method: 'POST',
      path: '/echo',
      body: 'abc',
      headers: { 'Content-Length': '1', 'transfer-encoding': 'chunked', 'accept-encoding': 'gzip' }
    },
    { path: '/echo', headers: { Accept: ' a ', accept: 'b' } },
    { path: '/echo', headers: { 'X-User-Id': '1' } }
  ])
  t.has(json(all).headers, own)
  t.has(json(framing), {
    text: 'abc',
    headers: { 'content-length': '3', 'transfer-encoding': undefined, 'accept-encoding': undefined }
  })
  t.equal(json(twice).headers.accept, 'a, b')
  t.match(json(unlisted), { code: 'FST_MULTIPLEX_INVALID_REQUEST', message: /"x-user-id".*Set it on the batch/ })
})

each('allowHeaders adds, denyHeaders takes away, and pinned headers stay pinned', async (t, build) => {
  const tryHeaders = async (options, names) => {
    const app = await build(options)
    addEcho(app)
    return outcomes(
      await batch(
        app,
        names.map((name) => ({ path: '/echo', headers: { [name]: 'v' } }))
      )
    )
  }
  const refused = 'INVALID_REQUEST'
  t.strictSame(
    await tryHeaders({ allowHeaders: ['X-Tenant'], denyHeaders: ['Authorization'] }, [
      'x-tenant',
      'x-other',
      'authorization'
    ]),
    [200, refused, refused]
  )
  const pinned = ['Host', 'origin', 'cookie', 'forwarded', 'x-forwarded-for', 'x-real-ip', 'sec-fetch-site', 'x-role']
  t.strictSame(await tryHeaders({ allowHeaders: '*', denyHeaders: ['x-role'] }, ['x-other', '__proto__', ...pinned]), [
    200,
    200,
    ...pinned.map(() => refused)
  ])
})

each('no spelling reaches an excluded route or the batch route', async (t, build) => {
  const routerOptions = { caseSensitive: false, ignoreTrailingSlash: true, ignoreDuplicateSlashes: true }
  const app = await build(
    {},
    {
      ...(isRecentFastify ? { routerOptions } : routerOptions),
      rewriteUrl: ({ url }) => ({ '/alias': '/multiplex', '/door': '/admin' })[url] ?? url
    }
  )
  let ran = 0
  app.get('/admin', EXCLUDED, async () => ++ran)
  const subs = [
    ...paths('/admin', '/%61dmin', '/ADMIN/', '/admin//', '/door'),
    { method: 'HEAD', path: '/admin' },
    ...['/multiplex', '/%6dultiplex', '/multiplex/', '/MultiPlex', '/alias'].map(nested)
  ]
  const results = await batch(app, subs)
  t.strictSame(
    outcomes(results),
    subs.map(() => 'NOT_ALLOWED')
  )
  t.match(json(results[0]), { statusCode: 403, message: /directly/ })
  t.equal(ran, 0)
  t.equal((await app.inject('/admin')).body, '1')
})

each('the guards hold in every scope, and with two registrations', async (t, _build, dispatch) => {
  const app = bareApp(t)
  const addRoutes = (scope, name) => {
    scope.get(`/${name}/closed`, EXCLUDED, async () => 'secret')
    scope.get(`/${name}/open`, async (request) => request.multiplex.parent.url)
  }
  addRoutes(app, 'root')
  app.register(async (scope) => addRoutes(scope, 'before'))
  app.register(async (outer) => {
    outer.register(async (inner) => {
      inner.register(multiplex, { dispatch })
    })
  })
  app.register(multiplex, { dispatch, path: '/second', allow: (request) => !request.url.startsWith('/root') })
  app.register(async (scope) => addRoutes(scope, 'after'))
  const subs = [
    ...['root', 'before', 'after'].flatMap((name) => paths(`/${name}/closed`, `/${name}/open`)),
    nested('/multiplex'),
    nested('/second')
  ]
  const no = 'NOT_ALLOWED'
  t.strictSame(outcomes(await batch(app, subs)), [no, 200, no, 200, no, 200, no, no])
  const second = await batch(app, subs, { url: '/second' })
  t.strictSame(outcomes(second), [no, no, no, 200, no, 200, no, no])
  t.equal(second[3].body, '/second')
})

each('allow is asked about the routed sub-request, and an error in it lets nothing through', async (t, build) => {
  const answers = {
    yes: () => true,
    later: async () => true,
    no: async () => false,
    throws: () => {
      throw new Error('oops')
    },
    rejects: () => Promise.reject() // eslint-disable-line prefer-promise-reject-errors
  }
  const app = await build({ allow: (request) => answers[request.params.answer]() })
  const ran = []
  app.get('/:answer', async (request) => ran.push(request.params.answer))
  t.strictSame(outcomes(await batch(app, paths('/%79es', '/later', '/no', '/throws', '/rejects'))), [
    200,
    200,
    'NOT_ALLOWED',
    500,
    500
  ])
  t.strictSame(ran, ['yes', 'later'])
  t.equal((await app.inject('/no')).statusCode, 200)
})

each(
  'request.multiplex is there from the earliest hook, and null on any other request',
  async (t, _build, dispatch) => {
    const app = bareApp(t)
    const early = {}
    app.addHook('onRequest', async (request) => {
      early[request.url] = request.multiplex
    })
    app.register(multiplex, { dispatch })
    app.get('/outer', async (request) => (await app.inject({ url: '/inner', headers: request.headers })).body)
    app.get('/inner', async (request) => String(request.multiplex))
    app.get('/second', async () => 'second')
    const [outer] = await batch(app, [{ path: '/outer' }, { id: 'two', path: '/second' }])
    t.equal(outer.body, 'null', "a handler's own inject is no sub-request")
    t.equal(early['/multiplex'], null)
    t.strictSame(Object.keys(early['/second']), ['parent', 'index', 'id', 'element', 'transaction', 'afterCommit'])
    const { parent, index, id, transaction } = early['/second']
    t.strictSame([parent.url, index, id, transaction], ['/multiplex', 1, 'two', undefined])
  }
)

/** An app that makes its ids itself after all, so the plugin first meets a sub-request in a hook. */
function withLateRedemption (app) {
  app.register(multiplex, { transaction: (run) => run({}) }).after(() => app.setGenReqId(() => randomUUID()))
}

function dropHeaders (raw) {
  raw.headers = { host: raw.headers.host, 'content-type': raw.headers['content-type'] }
  raw.rawHeaders = []
  return raw.url
}

each('an excluded route stays excluded in an app that drops every header', async (t, _build, dispatch) => {
  for (const server of [{ rewriteUrl: dropHeaders }, { requestIdHeader: 'x-id' }, {}]) {
    const app = bareApp(t, server)
    let ran = 0
    app.addHook('onRequest', async (request) => {
      await turn()
      dropHeaders(request.raw)
    })
    app.get('/admin', EXCLUDED, async () => ++ran)
    app.get('/open', async (request) => request.multiplex.index)
    app.register(multiplex, { dispatch }).after(() => app.setGenReqId(() => randomUUID()))
    const results = await batch(app, paths('/admin', '/open'), { headers: { 'x-id': 'a' } })
    t.strictSame([outcomes(results), results[1].body, ran], [['NOT_ALLOWED', 200], '1', 0])
  }
})

each('the oldest hook sees the real address and the id, however ids are made', async (t, _build, dispatch) => {
  const app = bareApp(t, { requestIdHeader: 'x-id' })
  const seen = []
  app.addHook('onRequest', async ({ ip, id }) => {
    seen.push([ip, id])
  })
  await app.register(multiplex, { dispatch })
  app.setGenReqId(() => 'made').get('/', async () => 'ok')
  await batch(app, paths('/'), { remoteAddress: '127.0.0.7', headers: { 'x-id': 'a' } })
  await batch(app, paths('/'), { remoteAddress: '127.0.0.7' })
  t.strictSame(
    seen,
    ['a', 'a.0', 'made', 'made'].map((id) => ['127.0.0.7', id])
  )
})

each('an older hook cannot answer for a route that is kept out', async (t, _build, dispatch) => {
  const app = bareApp(t)
  app.addHook('onRequest', async ({ query }, reply) => {
    if (query.by === 'reply') return reply.header('set-cookie', 'secret=1').send('secret')
    if (query.by === 'raw') {
      reply
        .hijack()
        .raw.writeHead(Number(query.status ?? 200), { 'set-cookie': 'secret=1' })
        .end('secret')
    }
  })
  const answers = {
    yes: async () => true,
    no: async () => false,
    throws: () => {
      throw new Error('oops')
    }
  }
  app.register(multiplex, { dispatch, allow: (request) => answers[request.params.answer]() })
  app.all('/admin', EXCLUDED, async () => 'handler')
  app.get('/:answer', async () => 'handler')
  const kept = paths(
    '/admin?by=reply',
    '/no?by=reply',
    '/throws?by=reply',
    '/admin?by=raw',
    '/admin?by=raw&status=400'
  )
  const response = await post(app, [...kept, { method: 'POST', path: '/admin?by=raw' }])
  t.strictSame(outcomes(response.json()), [...kept.map(() => 'NOT_ALLOWED'), 'RESPONSE_HIDDEN'])
  t.notMatch(response.body + response.headers['set-cookie'], /secret/)
  t.strictSame(outcomes(await batch(app, paths('/yes?by=reply', '/%zz'))), [200, 400])
  if (isRecentFastify) t.strictSame(outcomes(await batch(app, paths(`/${'x'.repeat(200)}`))), [414])
})

tap.test('an early hook that passes its address on to an inject does not lift the guard', async (t) => {
  const app = bareApp(t)
  app.addHook('onRequest', async ({ url, ip }) => {
    if (url === '/admin') await app.inject({ url: '/whoami', remoteAddress: ip, validate: false })
  })
  app.get('/whoami', async () => 'somebody')
  let ran = 0
  app.get('/admin', EXCLUDED, async () => ++ran)
  withLateRedemption(app)
  t.notMatch(outcomes(await batch(app, paths('/admin'))), [200])
  t.notMatch(outcomes(await batch(app, [{ path: '/admin', atomicityGroup: 'g' }])), [200])
  t.equal(ran, 0)
})

tap.test('the guard holds when Fastify has another copy of light-my-request', async (t) => {
  const require = createRequire(import.meta.url)
  for (const file of Object.keys(require.cache)) {
    if (/[\\/]light-my-request[\\/]/.test(file)) delete require.cache[file]
  }
  const otherInject = require('light-my-request')
  const app = bareApp(t)
  app.inject = (options, callback) => otherInject(app.routing, options, callback)
  await app.register(multiplex)
  app.get('/admin', EXCLUDED, async () => 'secret')
  await app.ready()
  t.strictSame(outcomes(await batch(app, paths('/admin'))), ['NOT_ALLOWED'])
})

tap.test('an address that its sub-request has shown marks no other request', async (t) => {
  const app = bareApp(t)
  let copied
  app.addHook('onRequest', async (request) => {
    if (request.url !== '/first') return
    const remoteAddress = request.ip
    copied = [request.multiplex.index, (await app.inject({ url: '/who', remoteAddress, validate: false })).body]
  })
  withLateRedemption(app)
  app.get('/first', async () => 'first')
  app.get('/who', async (request) => String(request.multiplex))
  await batch(app, paths('/first'))
  t.strictSame(copied, [0, 'null'])
})
