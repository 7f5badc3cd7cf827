import 'reflect-metadata'
import { mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import autoload from '@fastify/autoload'
import awsLambdaFastify from '@fastify/aws-lambda'
import express from '@fastify/express'
import underPressure from '@fastify/under-pressure'
import { Controller, Get, Logger, Module, Param, ParseIntPipe, UseGuards } from '@nestjs/common'
import { NestFactory } from '@nestjs/core'
import { FastifyAdapter } from '@nestjs/platform-fastify'
import multiplex from 'fastify-multiplex'
import { createMultiplexFetch } from 'fastify-multiplex/client'
import { audit } from 'fastify-multiplex/testing'
import { Histogram } from 'prom-client'
import tap from 'tap'
import { bareApp, batch, each, listen, outcomes, paths, post, sendBatch } from '../helpers.js'
import { recipe, recipeText } from '../recipes.js'
import { run } from './helpers.js'

const using = (dispatch) => async (app, options) => {
  await app.register(multiplex, { ...options, dispatch })
}

/** The decorators are called by hand, because this file is not TypeScript. */
function dogsModule (seenByMiddleware, mayPass = ({ headers }) => headers.authorization === 'good') {
  class Dogs {
    find (id) {
      return { id }
    }
  }
  const find = Object.getOwnPropertyDescriptor(Dogs.prototype, 'find')
  Param('id', ParseIntPipe)(Dogs.prototype, 'find', 0)
  Get(':id')(Dogs.prototype, 'find', find)
  UseGuards({ canActivate: (context) => mayPass(context.switchToHttp().getRequest()) })(Dogs)
  Controller('dogs')(Dogs)
  class AppModule {
    configure (consumer) {
      consumer
        .apply((_request, response, next) => {
          response.setHeader('x-seen', 'yes')
          next()
        })
        .forRoutes(Dogs)
      consumer
        .apply(({ method, originalUrl }, response, next) => {
          seenByMiddleware.push(originalUrl)
          if (method === 'DELETE') response.writeHead(401).end()
          else next()
        })
        .forRoutes('{*path}')
    }
  }
  Module({ controllers: [Dogs] })(AppModule)
  return AppModule
}

each('recipe: in NestJS, middleware, a guard and a pipe act on each call', async (t, _build, dispatch) => {
  Logger.overrideLogger(false)
  const [warnings, seenByMiddleware] = [t.capture(process, 'emitWarning'), []]
  const app = await recipe(
    'nest',
    { NestFactory, FastifyAdapter, AppModule: dogsModule(seenByMiddleware), multiplex: using(dispatch) },
    'app'
  )
  t.teardown(() => app.close())
  await app.init()
  const subs = [
    ...paths('/dogs/7', '/dogs/x', '/cats'),
    { path: '/dogs/7', headers: { authorization: 'bad' } },
    { method: 'DELETE', path: '/dogs/7' }
  ]
  const results = await batch(app, subs, { headers: { authorization: 'good' } })
  t.strictSame(
    [outcomes(results), results[0].body, results[0].headers['x-seen']],
    [[200, 400, 404, 403, 401], '{"id":7}', 'yes']
  )
  t.strictSame([warnings.calls, seenByMiddleware[0]], [[], '/multiplex'])
})

tap.test('audit passes a NestJS app, and fails it once its guard trusts batches', async (t) => {
  for (const mayPass of [
    undefined,
    ({ multiplex, headers }) => Boolean(multiplex) || headers.authorization === 'good'
  ]) {
    const app = await recipe(
      'nest',
      { NestFactory, FastifyAdapter, AppModule: dogsModule([], mayPass), multiplex },
      'app'
    )
    t.teardown(() => app.close())
    await app.init()
    const users = { visitor: {}, ann: { authorization: 'good' } }
    const report = await audit(app.getHttpAdapter().getInstance(), { users, calls: [{ path: '/dogs/7' }] })
    t.strictSame([report.ok, report.unproven, report.notes], [mayPass === undefined, [], []], String(report))
  }
})

tap.test('recipe: the NestJS lines type-check, and a global prefix does not move the batch route', async (t) => {
  // Here, where its imports are found.
  const dir = mkdtempSync(join(import.meta.dirname, 'typed-'))
  t.teardown(() => rmSync(dir, { recursive: true }))
  // As in an app, which shares its Fastify with the plugin while Nest has another.
  mkdirSync(join(dir, 'node_modules'))
  symlinkSync(join(import.meta.dirname, '../../node_modules/fastify'), join(dir, 'node_modules/fastify'))
  writeFileSync(join(dir, 'main.mts'), `class AppModule {}\n${recipeText('nest')}\nawait app.listen(3000)`)
  const tsc = join(import.meta.dirname, '../../node_modules/.bin/tsc')
  await t.resolves(
    run(tsc, '--ignoreConfig', '--noEmit', '--strict', '--skipLibCheck', '--module', 'nodenext', join(dir, 'main.mts'))
  )

  const app = await recipe('nest', { NestFactory, FastifyAdapter, AppModule: dogsModule([]), multiplex }, 'app')
  t.teardown(() => app.close())
  await app.setGlobalPrefix('api').init()
  t.strictSame(outcomes(await batch(app, paths('/api/dogs/7'), { headers: { authorization: 'good' } })), [200])
})

tap.test('under pressure, a route that is exempt passes once the batch route is exempt too', async (t) => {
  const exempt = { config: { pressureHandler () {} } }
  for (const [routeOptions, expected] of [
    [{}, 503],
    [exempt, 200]
  ]) {
    const app = await bareApp(t)
      .register(multiplex, { routeOptions })
      .register(underPressure, { healthCheck: async () => false, healthCheckInterval: 60_000 })
    app.get('/health', exempt, async () => 'up').get('/work', async () => 'done')
    const response = await post(app, paths('/health', '/work'))
    t.equal(response.statusCode, expected)
    if (expected === 200) t.strictSame(outcomes(response.json()), [200, 503])
  }
})

each('recipe: on Lambda, cookies and binary bodies arrive whole, streamed or not', async (t, _build, dispatch) => {
  const app = bareApp(t)
  app.addContentTypeParser('image/png', { parseAs: 'buffer' }, async (_request, bytes) => bytes)
  app.post('/reverse/:name', async (request, reply) =>
    reply
      .header('set-cookie', `${request.params.name}=1; Path=/`)
      .header('x-seen', `${request.headers.cookie} ${request.ip} ${request.awsLambda.event.rawPath}`)
      .send(request.body.reverse())
  )
  app.get(
    '/bytes/:ms',
    ({ params }) => new Promise((resolve) => setTimeout(resolve, Number(params.ms), Buffer.of(255)))
  )
  const handler = await recipe('lambda', { app, awsLambdaFastify, multiplex: using(dispatch) }, 'handler')

  let answer
  const throughGateway = async (url, { method, headers, body }) => {
    const requestContext = { http: { method, sourceIp: '192.0.2.1' } }
    answer = await handler(
      { version: '2.0', rawPath: new URL(url).pathname, headers, cookies: ['x=1', 'y=2'], body, requestContext },
      {}
    )
    return new Response(Buffer.from(answer.body, answer.isBase64Encoded ? 'base64' : 'utf8'), {
      status: answer.statusCode,
      headers: answer.headers
    })
  }
  for (const stream of [undefined, false, true]) {
    const fetch = createMultiplexFetch({ endpoint: 'https://api.test/multiplex', fetch: throughGateway, stream })
    const init = { method: 'POST', body: new Blob([Uint8Array.of(255, 0, 128)], { type: 'image/png' }) }
    const [first] = await Promise.all([fetch('/reverse/a', init), fetch('/reverse/b', init)])
    t.strictSame([...new Uint8Array(await first.arrayBuffer())], [128, 0, 255])
    t.match(first.headers.get('x-seen'), /^x=1; ?y=2 192.0.2.1 \/multiplex$/)
    t.strictSame(answer.cookies.map((line) => line.split(';')[0]).sort(), ['a=1', 'b=1'])
    // With a route that is known and slow, this is an answer that would start early elsewhere.
    for (const round of [1, 2]) {
      const reads = await Promise.all([fetch('/bytes/0'), fetch('/bytes/20')])
      t.strictSame(
        await Promise.all(reads.map(async (read) => [...new Uint8Array(await read.arrayBuffer())])),
        [[255], [255]],
        `round ${round}`
      )
    }
  }
})

tap.test('recipe: @fastify/autoload loads the plugin with its options', async (t) => {
  const dir = t.testdir({})
  const warnings = t.capture(process, 'emitWarning')
  writeFileSync(join(dir, '10-rate-limit.js'), 'export { default } from "@fastify/rate-limit"')
  writeFileSync(join(dir, '20-multiplex.js'), recipeText('autoload'))
  writeFileSync(
    join(dir, 'dog.js'),
    // eslint-disable-next-line no-template-curly-in-string
    'export default async (app) => { app.get("/dog", async (request) => `${request.multiplex.index}`) }'
  )
  const app = await bareApp(t).register(autoload, { dir })
  t.strictSame(
    (await batch(app, paths('/dog', '/dog'))).map((result) => result.body),
    ['0', '1']
  )
  t.match(
    [await post(app, Array(51).fill({ path: '/dog' })), warnings.calls.length],
    [{ statusCode: 413, headers: { 'x-ratelimit-limit': '1000' } }, 0]
  )
})

each('Express middleware answers a call, and its 404 is not taken for a missing route', async (t, build) => {
  const app = await (await build()).register(express)
  app.use('/old', (request, response) =>
    response.status(request.method === 'GET' ? 200 : 404).json({ from: 'express' })
  )
  const results = (await sendBatch(await listen(app), [{ path: '/old' }, { method: 'DELETE', path: '/old' }])).json()
  t.strictSame(
    results.map(({ statusCode, body, unrouted }) => [statusCode, body, unrouted]),
    [
      ['200', '{"from":"express"}', undefined],
      ['404', '{"from":"express"}', undefined]
    ]
  )
})

tap.test('recipe: a Prometheus histogram counts each call by its outcome', async (t) => {
  const app = bareApp(t)
  const seconds = await recipe('prometheus', { app, multiplex, Histogram }, 'seconds')
  app.get('/dog', async () => 'rex').get('/private', { config: { multiplex: false } }, async () => 'no')
  await batch(app, paths('/dog', '/dog', '/private'))
  const counts = (await seconds.get()).values.filter(({ metricName }) => metricName.endsWith('_count'))
  t.same(counts.map(({ labels, value }) => [labels.status, labels.error, value]).sort(), [
    [200, '', 2],
    [403, 'FST_MULTIPLEX_NOT_ALLOWED', 1]
  ])
})

tap.test('Jest runs a batch through require', async (t) => {
  const dir = t.testdir({
    'batch.test.cjs': `test('a batch', async () => {
      const app = require('fastify')()
      await app.register(require('fastify-multiplex'), { odata: true, dispatch: 'routing' })
      app.get('/dog', async () => 'rex')
      const endpoint = await app.listen({ host: '127.0.0.1', port: 0 }) + '/multiplex'
      const fetch = require('fastify-multiplex/client').createMultiplexFetch({ endpoint })
      const [dog] = await Promise.all([
        fetch('/dog'), fetch('/dog', { method: 'POST', body: new Blob(['a'], { type: 'text/plain' }) })
      ])
      await app.close()
      expect(await dog.text()).toBe('rex')
    })`
  })
  const config = JSON.stringify({ rootDir: dir, transform: {} })
  t.match((await run('node_modules/.bin/jest', '--config', config)).stderr, /Tests: +1 passed/)
})
