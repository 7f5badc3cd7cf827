// Limits for each customer, and what the OpenAPI document says of a server's limits.
import swagger from '@fastify/swagger'
import multiplex from 'fastify-multiplex'
import tap from 'tap'
import { bareApp, batch, buildApp, each, logTo, outcomes, paths, post } from '../helpers.js'
import { recipe } from '../recipes.js'

each(
  "maxRequests is asked once for a batch, after the app's hooks, and counts the calls of a forEach",
  async (t, build) => {
    let asked = 0
    const app = await build({ odata: true, maxRequests: ({ plan }) => ++asked && plan })
    app.addHook('preHandler', async (request) => {
      request.plan = Number(request.headers.plan)
    })
    app.get('/list', async () => [1, 2, 3])
    const on = (plan, url) => ({ url, headers: { plan } })
    const each = [
      { id: 'list', path: '/list' },
      { forEach: 'list#/body', path: '/list' }
    ]
    t.strictSame([outcomes(await batch(app, each, on(4))), asked], [[200, 200], 1])
    t.strictSame(outcomes(await batch(app, each, on(3))), [200, 'BATCH_TOO_LARGE'])
    t.equal((await batch(app, Array(150).fill({ path: '/list' }), on(150))).length, 150)
    t.match((await post(app, each, on(1))).json(), { statusCode: 413, message: /is 1\. Split it/ })
    t.equal(
      (await post(app, { requests: [{ id: '1', method: 'get', url: '/list' }] }, on(0, '/$batch'))).statusCode,
      413
    )
    for (const wrong of ['none', -1, 1.5]) {
      t.match((await post(app, each, on(wrong))).json(), { statusCode: 500, message: /"maxRequests" must be/ })
    }
  }
)

tap.test('the recipe gives each plan its limit', async (t) => {
  const app = bareApp(t)
  await recipe('plans', { app, multiplex })
  app.addHook('onRequest', async (request) => {
    request.user = { plan: request.headers.plan }
  })
  const status = async (plan) => (await post(app, Array(11).fill({ path: '/' }), { headers: { plan } })).statusCode
  t.strictSame([await status('free'), await status('team')], [413, 200])
})

tap.test(
  "the OpenAPI document has this server's limit and fields, the error codes, and examples that run",
  async (t) => {
    for (const [options, maxItems, hasGroups] of [
      [{ maxRequests: 25 }, 25, false],
      [{ maxRequests: () => 5, transaction: (run) => run() }, undefined, true]
    ]) {
      const app = await bareApp(t)
        .register(swagger, { openapi: {} })
        .register(multiplex, { ...options, odata: true })
      await app.ready()
      for (const url of ['/multiplex', '/$batch']) {
        const { requestBody, responses } = app.swagger().paths[url].post
        const { schema, example = schema.example } = requestBody.content['application/json']
        const list = schema.properties?.requests ?? schema
        t.strictSame([list.maxItems, 'atomicityGroup' in list.items.properties], [maxItems, hasGroups])
        t.match(JSON.stringify(responses), /"FST_MULTIPLEX_NOT_RUN".*FST_MULTIPLEX_BUSY: /)
        t.equal((await post(app, example, { url })).statusCode, 200)
      }
    }
  }
)

tap.test('a client is told what it can do, and the log has the advice on options', async (t) => {
  const lines = []
  const app = await buildApp(t, { allow: () => false }, logTo(lines))
  app.get('/a', async () => 'a')
  const results = await batch(app, [{ path: '/a', headers: { 'x-tenant': 'b' } }, ...paths('/a')])
  t.notMatch(results.map(({ body }) => body).join(), /option|allowHeaders/)
  t.match(
    lines.flatMap(({ advice }) => advice ?? []),
    [/"allowHeaders"/, /"allow" option/]
  )
})
