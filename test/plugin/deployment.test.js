import { execFileSync } from 'node:child_process'
import http from 'node:http'
import compress from '@fastify/compress'
import fastifyPlugin from 'fastify-plugin'
import multiplex from 'fastify-multiplex'
import tap from 'tap'
import {
  addEcho,
  bareApp,
  batch,
  buildApp,
  each,
  json,
  listen,
  logTo,
  outcomes,
  paths,
  post,
  sendBatch
} from '../helpers.js'
import { recipe, root } from '../recipes.js'

each('with publicPrefix, paths are public and those outside it are not allowed', async (t, build) => {
  for (const publicPrefix of ['/äpi/v1', '/äpi/v1/']) {
    const app = await build({ publicPrefix })
    app.get('/*', async (request) => request.url)
    const inside = ['/äpi/v1/dog?a=1', '/%C3%A4pi/v1', 'äpi/v1?a=/b', '/äpi/v1/', '/äpi/v1/äpi/v1', '/äpi/v1//x']
    const results = await batch(app, paths(...inside))
    t.strictSame(
      results.map((result) => result.body),
      ['/dog?a=1', '/', '/?a=/b', '/', '/%C3%A4pi/v1', '//x']
    )
    t.strictSame(
      results.map((result) => result.requestPath),
      inside
    )
    const outside = await batch(app, paths('/dog', '/äpi/v10', '/äpi', '/?/äpi/v1/', '/äpi/v1/../x'))
    t.strictSame(outcomes(outside), [...Array(4).fill('NOT_ALLOWED'), 'INVALID_REQUEST'])
  }
})

each('with publicPrefix, cookie paths, locations and OData URLs are public too', async (t, build) => {
  const app = await build({ publicPrefix: '/api', order: 'sequential', odata: true })
  addEcho(app)
  app.post('/echo/login', async (_request, reply) =>
    reply.header('set-cookie', ['a=1', 'b=2; Path=/echo']).header('location', 'next').send()
  )
  const response = await post(app, [
    { id: 'a', method: 'POST', path: '/api/echo/login' },
    { path: '', refs: { '/path': 'a#/headers/location' } }
  ])
  t.strictSame(response.headers['set-cookie'], ['a=1; Path=/api/echo', 'b=2; Path=/echo'])
  t.match(json(response.json()[1]), { url: '/echo/next', headers: { cookie: /^a=1$/ } })
  const requests = ['echo/a', '/api/echo/b', '/echo/c'].map((url) => ({ id: url, method: 'get', url }))
  t.strictSame(outcomes((await batch(app, { requests }, { url: '/$batch' })).responses), [200, 200, 'NOT_ALLOWED'])
})

tap.test('a prefix that no path could start with is refused', async (t) => {
  for (const publicPrefix of ['api', '//api', '/a/../b', '/a?b', '/a\\b']) {
    await t.rejects(buildApp(t, { publicPrefix }), { message: /"publicPrefix" must be a plain path/ })
  }
})

tap.test('recipe: a hook that must act once passes over the batch', async (t) => {
  const app = await buildApp(t, { odata: true })
  await recipe('nonce', { app, unusedNonces: new Set(['a', 'b']) })
  app.get('/pay', async (request) => `${request.routeOptions.config.multiplexBatch}`)
  const results = await batch(app, paths('/pay?nonce=a', '/pay?nonce=a'))
  t.strictSame([outcomes(results), results[0].body], [[200, 401], 'undefined'])
  const { responses } = await batch(
    app,
    { requests: [{ id: '1', method: 'get', url: 'pay?nonce=b' }] },
    { url: '/$batch' }
  )
  t.strictSame(outcomes(responses), [200])
})

each('what the plugin did to calls is logged once for each code', async (t, build) => {
  const lines = []
  const app = await build({}, logTo(lines))
  app.get('/private', { config: { multiplex: false } }, async () => 'no')
  for (const accept of ['application/json', 'application/x-ndjson']) {
    await post(app, [...paths('/missing', '/a/../b'), ...Array(98).fill({ path: '/private?token=secret' })], {
      headers: { accept }
    })
    const warnings = lines.splice(0).filter((line) => line.level === 40)
    t.match(warnings, [
      { code: 'FST_MULTIPLEX_INVALID_REQUEST', count: 1, indexes: [1], reason: /dot segment/ },
      { code: 'FST_MULTIPLEX_NOT_ALLOWED', count: 98, method: 'GET', path: /^\/private$/, indexes: { length: 20 } }
    ])
    t.equal(warnings.length, 2)
  }
})

tap.test('a wrong order of registration gets a warning, and the right one none', async (t) => {
  const middie = fastifyPlugin(async () => {}, { name: '@fastify/middie' })
  const warningsFor = async (...plugins) => {
    const lines = []
    const app = bareApp(t, logTo(lines))
    for (const plugin of plugins) app.register(plugin)
    await app.ready()
    return lines.map((line) => line.msg)
  }
  t.strictSame(await warningsFor(compress, multiplex, middie), [])
  t.match(await warningsFor(middie, multiplex, compress), [
    /@fastify\/middie after this plugin/,
    /@fastify\/compress before this plugin/
  ])

  const emitted = t.capture(process, 'emitWarning')
  await bareApp(t).register(middie).register(multiplex)
  t.match(emitted.args(), [[/middie after/]], 'also without a logger')
})

each("what a serverFactory put on the raw request is on the batch's", async (t, build) => {
  const serverFactory = (handler) =>
    http.createServer((request, response) => handler(Object.assign(request, { tenant: 'a' }), response))
  const app = await build({}, { serverFactory })
  app.get('/tenant', async (request) => (request.multiplex?.parent ?? request).raw.tenant)
  t.equal((await sendBatch(await listen(app), paths('/tenant'))).json()[0].body, 'a')
})

each('field names are read in any letter case, before a hook sees them', async (t, build) => {
  let seen
  const app = await build({
    routeOptions: {
      preHandler: async (request) => {
        seen = request.body
      }
    }
  })
  addEcho(app)
  const [result] = await batch(
    app,
    '[{"ID":"a","Method":"post","PATH":"/echo","QueryParams":{"Q":1},"Body":{"Path":9007199254740993}}]'
  )
  t.match([result.id, json(result)], ['a', { url: '/echo?Q=1', text: '{"Path":9007199254740993}' }])
  t.strictSame(Object.keys(seen[0]), ['id', 'method', 'path', 'queryParams', 'body'])
  t.match((await post(app, [{ path: '/a' }, { path: '/a', Path: '/b' }])).json(), {
    statusCode: 400,
    message: /index 1: "path" is given twice/
  })
  t.match((await post(app, '[{"Path":"/a","__proto__":{"method":"DELETE"}}]')).json(), {
    message: /"__proto__" is an unknown field/
  })
})

tap.test('require loads no ES module, and no code of OData, the client or the command', async (t) => {
  const program = `
    const app = require('fastify')()
    app.register(require('fastify-multiplex')).ready(() => {
      console.log(Object.keys(require.cache).filter((file) => /dist.lib.*(odata|client|cli)\\b/.test(file)))
      console.log(typeof require('fastify-multiplex/client').createMultiplexFetch)
    })`
  const output = execFileSync(process.execPath, ['--no-experimental-require-module', '-e', program], {
    cwd: root,
    env: {},
    encoding: 'utf8'
  })
  t.equal(output, '[]\nfunction\n')
})
