// The real packages, with their default settings.
import { dirname } from 'node:path'
import { gunzipSync, gzipSync } from 'node:zlib'
import compress from '@fastify/compress'
import cookie from '@fastify/cookie'
import cors from '@fastify/cors'
import csrf from '@fastify/csrf-protection'
import etag from '@fastify/etag'
import formbody from '@fastify/formbody'
import helmet from '@fastify/helmet'
import jwt from '@fastify/jwt'
import multipart from '@fastify/multipart'
import rateLimit from '@fastify/rate-limit'
import requestContext from '@fastify/request-context'
import session from '@fastify/session'
import serveStatic from '@fastify/static'
import swagger from '@fastify/swagger'
import multiplex from 'fastify-multiplex'
import { jsonSchemaTransform, serializerCompiler, validatorCompiler } from 'fastify-type-provider-zod'
import { z } from 'zod'
import { bareApp, batch, bytesOf, each, json, outcomes, paths, post, turn } from '../helpers.js'

const SECRET = 'a secret that is long enough for sessions'
const SEQUENTIAL = { query: '?order=sequential' }

/** Runs a case with the plugins registered before this one and after it. Each is a plugin or [plugin, options]. */
function alongside (title, plugins, run, options) {
  for (const place of ['first', 'last']) {
    each(`${title}, registered ${place}`, async (t, _build, dispatch) => {
      const app = bareApp(t, { trustProxy: true })
      // Some of these orders get a warning at start-up.
      t.capture(process, 'emitWarning')
      const own = [multiplex, { dispatch, ...options }]
      for (const entry of place === 'first' ? [own, ...plugins] : [...plugins, own]) {
        await app.register(...[entry].flat())
      }
      await run(t, app, place)
    })
  }
}
const cookieHeader = (response) =>
  [
    ...new Map(response.cookies.map(({ name, value }) => [name, `${name}=${encodeURIComponent(value)}`])).values()
  ].join('; ')

alongside('jwt guards each route', [[jwt, { secret: SECRET }]], async (t, app) => {
  app.get('/me', { onRequest: (request) => request.jwtVerify() }, async (request) => request.user.sub)
  const as = (sub) => ({ authorization: `Bearer ${app.jwt.sign({ sub })}` })
  const subs = [
    { path: '/me' },
    { path: '/me', headers: as('b') },
    { path: '/me', headers: { authorization: 'Bearer x' } }
  ]
  t.strictSame(outcomes(await batch(app, subs)), [401, 200, 401])
  t.strictSame(
    (await batch(app, subs.slice(0, 2), { headers: as('a') })).map((result) => result.body),
    ['a', 'b']
  )
})

alongside(
  "cookie: a sub-request's cookie outranks one that a hook renews on the batch",
  [[cookie, { secret: SECRET }]],
  async (t, app) => {
    app.addHook('onRequest', async (_request, reply) => {
      reply.setCookie('token', 'renewed', { path: '/' })
    })
    app.post('/sign', async (_request, reply) => reply.setCookie('name', 'é', { signed: true }).send())
    app.post('/out', async (request, reply) =>
      reply.clearCookie('token').send(request.unsignCookie(request.cookies.name).value)
    )
    const response = await post(
      app,
      [
        { method: 'POST', path: '/sign' },
        { method: 'POST', path: '/out' }
      ],
      SEQUENTIAL
    )
    t.equal(response.json()[1].body, 'é')
    t.equal(response.cookies.findLast(({ name }) => name === 'token').value, '')
  }
)

alongside(
  'session: a login, a write and a logout inside a batch last',
  [cookie, [session, { secret: SECRET }]],
  async (t, app) => {
    const seenByBatch = []
    app.addHook('onResponse', async (request) => {
      if (request.url.startsWith('/multiplex')) seenByBatch.push(request.session.get('user'))
    })
    app.post('/login', async (request) => {
      await request.session.regenerate()
      request.session.user = 'u1'
      return 'in'
    })
    app.post('/cart', async (request) => (request.session.items = (request.session.items ?? 0) + 1))
    app.post('/logout', async (request) => {
      await request.session.destroy()
      return 'out'
    })
    app.get('/me', async ({ session }) => [session.user, session.items])
    const headers = { 'x-forwarded-proto': 'https' }
    const run = (...list) =>
      post(
        app,
        list.map((path) => ({ method: path === '/me' ? 'GET' : 'POST', path })),
        { ...SEQUENTIAL, headers }
      )
    const me = async () => (await app.inject({ url: '/me', headers })).json()

    const login = await run('/login', '/me')
    t.strictSame(json(login.json()[1]), ['u1', null])
    headers.cookie = cookieHeader(login)
    await run('/cart', '/cart')
    t.strictSame(await me(), ['u1', 2])
    await run('/logout')
    t.strictSame(await me(), [null, null])
    t.strictSame(seenByBatch, [undefined, 'u1', 'u1'], "the batch's hooks can still read its session")
  }
)

alongside('csrf-protection checks each write', [cookie, csrf], async (t, app) => {
  app.get('/token', async (_request, reply) => ({ token: reply.generateCsrf() }))
  app.post('/pay', { onRequest: app.csrfProtection }, async () => 'paid')
  const pay = { method: 'POST', path: '/pay' }
  const response = await post(
    app,
    [{ id: 't', path: '/token' }, pay, { ...pay, refs: { '/headers/csrf-token': 't#/body/token' } }],
    SEQUENTIAL
  )
  t.strictSame(outcomes(response.json()), [200, 403, 200])
  const headers = { cookie: cookieHeader(response), 'x-csrf-token': json(response.json()[0]).token }
  t.strictSame(outcomes(await batch(app, [pay], { headers })), [200])
})

for (const [cost, options] of [
  [1, {}],
  [0, { routeOptions: { config: { rateLimit: false } } }]
]) {
  alongside(
    `rate-limit keeps one counter for a client, and the batch itself costs ${cost}`,
    [rateLimit],
    async (t, app, place) => {
      app.get('/dog', async () => 'woof')
      const used = ({ headers }) => 1000 - headers['x-ratelimit-remaining']
      const own = place === 'last' ? cost : 0
      await app.inject({ url: '/dog', remoteAddress: '127.0.0.2' })
      t.strictSame(
        (await batch(app, paths('/dog', '/dog'), { remoteAddress: '127.0.0.2', ...SEQUENTIAL })).map(used),
        [2 + own, 3 + own]
      )
      t.equal(used(await app.inject({ url: '/dog', remoteAddress: '127.0.0.2' })), 4 + own)
      t.strictSame((await batch(app, paths('/dog'), { remoteAddress: '127.0.0.3' })).map(used), [1 + own])
    },
    options
  )
}

alongside(
  'cors and helmet give a same-origin sub-request the headers of a direct call',
  [cors, helmet],
  async (t, app) => {
    app.get('/dog', async () => 'woof')
    const headers = { origin: 'http://page.test', 'sec-fetch-site': 'same-origin' }
    const {
      date,
      connection,
      'content-length': length,
      ...direct
    } = (await app.inject({ url: '/dog', headers })).headers
    const response = await post(app, paths('/dog'), { headers })
    t.strictSame(response.json()[0].headers, direct)
    t.has(response.headers, { 'access-control-allow-origin': '*', 'x-content-type-options': 'nosniff' })
  }
)

alongside(
  'compress packs the envelope, not the bodies, and unpacks a sub-request',
  [compress],
  async (t, app, place) => {
    app.post('/long', async (request) => request.body.repeat(2000))
    const sub = {
      method: 'POST',
      path: '/long',
      headers: { 'content-type': 'text/plain', 'content-encoding': 'gzip' },
      body: gzipSync('ab').toString('base64'),
      bodyEncoding: 'base64'
    }
    const response = await post(app, [sub], { headers: { 'accept-encoding': 'gzip' } })
    const [result] = JSON.parse(place === 'last' ? gunzipSync(response.rawPayload) : response.rawPayload)
    t.strictSame([result.body, result.headers['content-encoding']], ['ab'.repeat(2000), undefined])
  }
)

alongside("etag answers a sub-request's own condition, not the batch's", [etag], async (t, app) => {
  app.get('/dog', async () => 'woof')
  const headers = { 'if-none-match': (await app.inject('/dog')).headers.etag }
  t.strictSame(outcomes(await batch(app, [{ path: '/dog' }, { path: '/dog', headers }], { headers })), [200, 304])
})

alongside(
  'static serves files, ranges and HEAD',
  [[serveStatic, { root: dirname(import.meta.dirname) }]],
  async (t, app) => {
    const direct = await app.inject('/helpers.js')
    const results = await batch(app, [
      { path: '/helpers.js' },
      { path: '/helpers.js', headers: { range: 'bytes=0-5' } },
      { method: 'HEAD', path: '/helpers.js' },
      { path: '/missing' }
    ])
    t.strictSame(outcomes(results), [200, 206, 200, 404])
    t.strictSame(
      [bytesOf(results[0]), results[1].body, results[2].headers['content-length']],
      [direct.rawPayload, 'import', direct.headers['content-length']]
    )
  }
)

alongside('multipart and formbody parse sub-requests, and never a batch', [multipart, formbody], async (t, app) => {
  app.post('/upload', async (request) => await (await request.file()).toBuffer())
  app.post('/form', async (request) => request.body)
  const bytes = Buffer.from([0, 255, 13, 10, 200])
  const form = new FormData()
  form.set('file', new Blob([bytes]))
  const encoded = new Response(form)
  const urlEncoded = { 'content-type': 'application/x-www-form-urlencoded' }
  const [upload, fields] = await batch(app, [
    {
      method: 'POST',
      path: '/upload',
      headers: Object.fromEntries(encoded.headers),
      body: Buffer.from(await encoded.arrayBuffer()).toString('base64'),
      bodyEncoding: 'base64'
    },
    { method: 'POST', path: '/form', headers: urlEncoded, body: 'a=1&b=%C3%A9' }
  ])
  t.strictSame([bytesOf(upload), json(fields)], [bytes, { a: '1', b: 'é' }])
  t.equal((await post(app, 'a=1', { headers: urlEncoded })).statusCode, 415)
})

alongside('request-context gives each sub-request a store of its own', [requestContext], async (t, app) => {
  app.addHook('onRequest', async (request) => {
    request.requestContext.set(request.url, true)
  })
  app.post('/:name', async () => {
    await turn()
    return Object.keys(app.requestContext.getStore())
  })
  const subs = ['/a', '/b'].map((path) => ({ method: 'POST', path, body: {} }))
  for (const options of [{}, SEQUENTIAL]) t.strictSame((await batch(app, subs, options)).map(json), [['/a'], ['/b']])
})

each('swagger shows the routes with their schemas and descriptions', async (t, _build, dispatch) => {
  const app = bareApp(t)
  await app.register(swagger)
  await app.register(multiplex, { dispatch, odata: true, routeOptions: { schema: { tags: ['batch'] } } })
  await app.ready()
  const {
    '/multiplex': { post: route },
    '/$batch': { post: odata }
  } = app.swagger().paths
  t.match(route, { tags: ['batch'], summary: /many calls/ })
  t.strictSame(route.parameters.map(({ name }) => name).sort(), ['body', 'onError', 'order'])
  t.match(
    route.parameters.find(({ name }) => name === 'order'),
    { type: 'string', enum: ['parallel', 'sequential', 'writes-before-reads'] }
  )
  t.match(route.parameters.find(({ name }) => name === 'body').schema.items, {
    required: ['path'],
    properties: { dependsOn: { description: /succeed/ } }
  })
  t.match(route.responses, {
    200: { schema: { items: { properties: { statusCode: { type: 'string', description: /status/ } } } } },
    413: { description: /too many/ }
  })
  t.ok(odata.responses[200].schema.properties.responses)
})

each("an app with zod's compilers boots, validates and documents", async (t, _build, dispatch) => {
  const app = bareApp(t).setValidatorCompiler(validatorCompiler).setSerializerCompiler(serializerCompiler)
  await app.register(swagger, { openapi: { openapi: '3.1.0' }, transform: jsonSchemaTransform })
  await app.register(multiplex, { dispatch })
  app.post('/dog', { schema: { body: z.object({ name: z.string() }) } }, async (request) => request.body)
  t.strictSame(
    outcomes(
      await batch(
        app,
        [{ name: 'Rex' }, { name: 5 }].map((body) => ({ method: 'POST', path: '/dog', body }))
      )
    ),
    [200, 400]
  )
  t.equal((await post(app, {})).json().code, 'FST_MULTIPLEX_INVALID_BATCH')
  t.equal(app.swagger().paths['/multiplex'].post.requestBody.content['application/json'].schema.type, 'array')
})
