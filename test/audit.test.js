import { PassThrough, Readable } from 'node:stream'
import fastifyAuth from '@fastify/auth'
import multiplex from 'fastify-multiplex'
import { audit } from 'fastify-multiplex/testing'
import tap from 'tap'
import { buildApp as buildExample } from '../dist/example/app.js'
import { bareApp, buildApp, each, holdTimers } from './helpers.js'
import { recipe } from './recipes.js'

const ann = { Authorization: 'Bearer secret-a', 'x-tenant': 'acme' }
const users = { visitor: {}, ann, bob: { authorization: 'Bearer secret-b', 'x-tenant': 'beta' } }
const TENANTS = { 'Bearer secret-a': 'acme', 'Bearer secret-b': 'beta' }
const isMember = ({ headers }) =>
  headers.authorization in TENANTS && TENANTS[headers.authorization] === headers['x-tenant']
const only = (mayPass) => ({
  onRequest: async (request, reply) => {
    if (!mayPass(request)) return reply.code(403).send()
  }
})
const messages = ({ differences }) => differences.map(({ message }) => message)

each('a sound app is ok, its routes are listed, and no write is sent unasked', async (t, build) => {
  const app = await build({ allowHeaders: ['x-tenant'], odata: true })
  app.get('/a|b', async () => 'news').get('/metrics', { config: { multiplex: false } }, async () => 'metrics')
  app
    .get('/invoices/:id(^\\d+)', only(isMember), async () => ({}))
    .get('/files/*', async () => '')
    .get(
      '/never',
      only(() => false),
      async () => ''
    )
  app
    .delete('/invoices', async () => t.fail('was not asked for'))
    .post('/notes', only(isMember), async ({ body }) => body.text)
  const calls = [
    { path: '/invoices/1?a=b' },
    { path: '/files/a%20b/c' },
    { method: 'post', path: '/notes', body: { text: 'a' } }
  ]
  const report = await audit(app, { users, calls })
  t.strictSame([report.ok, report.unproven, report.notes], [true, ['GET /never', 'DELETE /invoices'], []])
  t.strictSame(
    report.routes.filter(({ batchable }) => !batchable).map(({ url }) => url),
    ['/multiplex', '/$batch', '/metrics']
  )
  t.strictSame(report.routes.at(-1).statuses, {
    visitor: { direct: 403, batched: 403 },
    ann: { direct: 200, batched: 200 },
    bob: { direct: 200, batched: 200 }
  })
  t.match(
    String(report),
    /\| GET \/a\\\|b \| yes \| 200 \/ 200 \|.*\| DELETE \/invoices \| yes \| not called \|.*Not proven/s
  )
  t.notMatch(String(report), /secret|acme/)
})

const firstCalls = new WeakMap()
const WEAK_HOOKS = {
  'trusts batches': [
    (request) => request.multiplex !== null || isMember(request),
    /visitor gets 403 directly and 200 batched/
  ],
  "judges the batch's URL": [
    (request) => !(request.multiplex?.parent ?? request).url.startsWith('/invoices') || isMember(request),
    /visitor gets 403/
  ],
  "reuses the batch's identity": [
    (request) => isMember(request.multiplex?.parent ?? request),
    /a call with the x-tenant of bob in a batch of ann gets 403 directly and 200/
  ],
  "reuses the first call's identity": [
    (request) => {
      const batch = request.multiplex?.parent ?? request
      if (!firstCalls.has(batch)) firstCalls.set(batch, isMember(request))
      return firstCalls.get(batch)
    },
    /the x-tenant of bob in a batch of ann/
  ]
}
for (const [fault, [mayPass, message]] of Object.entries(WEAK_HOOKS)) {
  each(`it finds a hook that ${fault}`, async (t, build) => {
    const app = await build({ allowHeaders: ['x-tenant'] })
    const report = await audit(
      app.get('/invoices', only(mayPass), async () => []),
      { users }
    )
    t.equal(report.ok, false)
    t.match(String(report), message)
  })
}

tap.test("it finds another user's data beside a value that varies", async (t) => {
  const app = await buildApp(t)
  app.get('/me', async (request) => ({
    at: Math.random(),
    name: (request.multiplex?.parent ?? request).headers.authorization
  }))
  const report = await audit(app, { users: { ann, bob: users.bob } })
  t.match(messages(report), [
    /the authorization of bob in a batch of ann gets another body/,
    /of ann in a batch of bob/
  ])
  t.notMatch(String(report), /secret/)
})

each('a write that works once, a body that varies and a stream without end are no differences', async (t, build) => {
  const app = await build({ maxResponseBytes: 1e6 })
  let [exists, count] = [true, 0]
  const streams = []
  app.delete('/rows/:id', only(isMember), async (_request, reply) => {
    reply.code(exists ? 204 : 404)
    exists = false
  })
  app.get('/count', async () => `${count++}`).get('/bytes', async () => Buffer.from([255]))
  app.get('/events', only(isMember), async () => {
    streams.unshift(new PassThrough())
    streams[0].write('data: 1\n\n')
    return streams[0]
  })
  app.get(
    '/flood',
    async () =>
      new Readable({
        read () {
          this.push(Buffer.alloc(2 ** 20))
        }
      })
  )
  const report = await audit(app, { users: { ann }, calls: [{ method: 'DELETE', path: '/rows/1' }] })
  t.strictSame([messages(report), report.unproven, streams.map(({ destroyed }) => destroyed)], [[], [], [true, true]])
  t.match(String(report), '| GET /events | yes | 200 / no end |')
})

tap.test('a stream without end that only a batch lets a user open is a difference', async (t) => {
  const app = await buildApp(t)
  app.get(
    '/events',
    only(({ multiplex }) => multiplex),
    async () => new PassThrough()
  )
  app.get('/broken', (request, reply) => (request.multiplex ? reply.send('in') : reply.hijack().raw.destroy()))
  t.match(messages(await audit(app, { users: { visitor: {} } })), [
    /403 directly and a response that does not end/,
    /no response directly/
  ])
})

tap.test('it works under a prefix and behind a global hook, and says what it could not prove', async (t) => {
  const app = bareApp(t)
  app.addHook('onRequest', async (request, reply) => {
    if (request.url !== '/old' && !isMember(request)) return reply.code(401).send()
  })
  app.get('/old', async () => 'old').put('/old', async ({ body }) => body)
  await app.register(
    async (api) => {
      await api.register(multiplex, { publicPrefix: '/public', maxRequests: 1 })
      api.get('/', async () => 'root').get('/limited', async (_request, reply) => reply.code(429).send())
    },
    { prefix: '/api' }
  )
  const report = await audit(app, {
    users,
    calls: [{ path: '/old' }, { method: 'PUT', path: '/old', body: 'text', headers: { Prefer: 'a' } }]
  })
  t.strictSame([report.ok, report.unproven], [true, ['GET /api/limited']])
  t.strictSame(
    report.routes.map(({ method, url }) => `${method} ${url}`),
    ['POST /api/multiplex', 'GET /api', 'GET /api/limited', 'GET /old', 'PUT /old']
  )
  t.match(report.notes, [/registered before the plugin/, /refuses the batches of visitor with 401/, /rate limit/])
})

tap.test('"allow" is asked about routes that are not called, and a second registration counts too', async (t) => {
  const app = bareApp(t)
  await recipe('opt-in', { app, multiplex })
  await app.register(multiplex, {
    path: '/other',
    allow: (request) => request.routeOptions.url === '/maybe/:id' && request.params.id === '1'
  })
  const ok = async () => 'ok'
  app
    .post('/in', { config: { multiplex: true } }, ok)
    .post('/out', ok)
    .get('/out', ok)
    .post('/maybe/:id', ok)
    .head('/head', ok)
  const { routes } = await audit(app, { users: { many: { a: '1', b: '1', c: '1', d: '1', e: '1' }, visitor: {} } })
  t.strictSame(
    routes.filter(({ batchable }) => batchable).map(({ url }) => url),
    ['/in', '/maybe/:id']
  )
})

tap.test('a route with constraints is batchable if any of its handlers is', async (t) => {
  const app = await buildApp(t)
  app
    .post('/notes', async () => 'new')
    .post('/notes', { constraints: { version: '1.0.0' }, config: { multiplex: false } }, async () => 'old')
  t.match((await audit(app, { users })).routes.at(-1), { url: '/notes', batchable: true })
})

tap.test('a route that never responds is left, and is not proven', async (t) => {
  const app = await buildApp(t)
  const timers = holdTimers(t, 5000)
  app.get('/stuck', ({ multiplex }) => {
    if (!multiplex) timers.fire(5000)
  })
  t.match(await audit(app, { users: { ann } }), { ok: true, unproven: ['GET /stuck'] })
})

tap.test('bad input names its cause, and shows no header', async (t) => {
  const app = await buildApp(t)
  for (const options of [undefined, { users: {} }, { users: { ann: { authorization: ['secret'] } } }]) {
    await t.rejects(audit(app, options), { message: /"users" must be(?!.*secret)/ })
  }
  await t.rejects(audit(app, { users, calls: [null] }), { message: /"calls" must be/ })
  await t.rejects(audit(app, { users, calls: [{ method: 'no good', path: '/a' }] }), {
    message: /could not send NO GOOD \/a/
  })
  await t.rejects(audit(bareApp(t), { users }), { message: /has registered the plugin/ })
})

tap.test('with @fastify/auth it is ok, and fails once a strategy trusts batches', async (t) => {
  for (const isWeak of [false, true]) {
    const app = await (await buildApp(t)).register(fastifyAuth)
    const member = async (request) => {
      if (!isMember(request)) throw new Error('No member')
    }
    const internal = async (request) => {
      if (!isWeak || !request.multiplex) throw new Error('Not internal')
    }
    app.get('/invoices', { preHandler: app.auth([member, internal]) }, async () => [])
    t.equal((await audit(app, { users })).ok, !isWeak)
  }
})

tap.test('the example app is ok, and fails once a hook trusts batches', async (t) => {
  for (const isWeak of [false, true]) {
    const app = await buildExample()
    t.teardown(() => app.close())
    app.addHook('onRequest', async ({ multiplex, headers }) => {
      if (isWeak && multiplex) headers.authorization = 'Bearer letmein'
    })
    const report = await audit(app, { users: { visitor: {}, admin: { authorization: 'Bearer letmein' } } })
    t.equal(report.ok, !isWeak, messages(report).join())
  }
})
