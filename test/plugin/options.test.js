import { readFile } from 'node:fs/promises'
import { createRequire } from 'node:module'
import t from 'tap'
import multiplex, { fastifyMultiplex } from 'fastify-multiplex'
import { STATUS_OF } from '../../dist/lib/shared/batch/errors.js'
import { bareApp, batch, buildApp, outcomes, paths, post } from '../helpers.js'

t.test('a wrong option throws at registration, naming the option, the expectation and the value', async (t) => {
  const cases = [
    [{ path: 'batch' }, /"path" must be a path that starts with "\/"; got 'batch'/],
    [{ order: 'fast' }, /"order" must be one of parallel, sequential, writes-before-reads; got 'fast'/],
    [{ concurrency: 0 }, /"concurrency" must be a positive integer or Infinity; got 0/],
    [{ maxRequests: '10' }, /"maxRequests" must be a positive integer or a function; got '10'/],
    [{ bodyLimit: 1.5 }, /"bodyLimit".*got 1.5/],
    [{ maxResponseBytes: NaN }, /"maxResponseBytes".*got NaN/],
    [{ timeout: 2 ** 31 }, /"timeout" must be an integer from 1 to 2147483647/],
    [{ timeout: null }, /"timeout".*got null/],
    [{ allow: true }, /"allow" must be a function/],
    [{ transaction: {} }, /"transaction" must be a function/],
    [{ allowHeaders: ['X-Forwarded-For'] }, /"allowHeaders".*pinned/],
    [{ allowHeaders: ['*'] }, /"allowHeaders"/],
    [{ denyHeaders: 'accept' }, /"denyHeaders" must be an array/],
    [{ routeOptions: [] }, /"routeOptions" must be an object/],
    [{ routeOptions: { handler () {} } }, /"routeOptions.handler" must be left out/],
    [{ routeOptions: { schema: { headers: {} } } }, /"routeOptions.schema.headers" must be left out/],
    [{ dispatch: 'http' }, /"dispatch" must be one of inject, routing/],
    [{ odata: '/batch' }, /"odata"/],
    [{ odata: { url: '/batch' } }, /"odata"/],
    [{ odata: { path: '/multiplex' } }, /"odata" must be on another path/],
    [{ maxRequest: 5 }, /"maxRequest" must be one of the known options/]
  ]
  for (const [options, message] of cases) {
    await t.rejects(buildApp(t, options), { code: 'FST_MULTIPLEX_INVALID_OPTION', message })
  }
})

t.test('path and prefix place the route, while sub-request paths start at the root', async (t) => {
  const app = await buildApp(t, { prefix: '/api', path: '/batch', concurrency: Infinity, order: undefined, odata: {} })
  app.get('/dog', async () => 'woof')
  t.strictSame(outcomes(await batch(app, paths('/dog'), { url: '/api/batch' })), [200])
  t.equal((await post(app, [])).statusCode, 404)
  t.ok(app.hasRoute({ method: 'POST', url: '/api/$batch' }))
})

t.test('routeOptions apply to the batch route alone, and cannot open it to batches', async (t) => {
  const seen = []
  const note = (name) => async (request) => {
    seen.push(`${name} ${request.url} ${request.routeOptions.config.cost}`)
  }
  const routeOptions = {
    onRequest: [note('onRequest')],
    preParsing: note('preParsing'),
    onSend: note('onSend'),
    config: { cost: 5, multiplex: true }
  }
  const app = await buildApp(t, { routeOptions })
  app.get('/dog', async () => 'woof')
  t.strictSame(outcomes(await batch(app, paths('/dog'))), [200])
  t.strictSame(seen, ['onRequest /multiplex 5', 'preParsing /multiplex 5', 'onSend /multiplex 5'])
  t.strictSame(outcomes(await batch(app, [{ method: 'POST', path: '/multiplex', body: [] }])), ['NOT_ALLOWED'])
})

t.test('import and require give the same plugin', async (t) => {
  const required = createRequire(import.meta.url)('fastify-multiplex')
  for (const other of [fastifyMultiplex, required, required.default, required.fastifyMultiplex]) {
    t.equal(other, multiplex)
  }
  const app = bareApp(t)
  await app.register(required)
  t.ok(app.hasPlugin('fastify-multiplex'))
})

t.test('the docs list exactly the errors of the catalogue, with their statuses', async (t) => {
  const page = await readFile(new URL('../../docs/errors.md', import.meta.url), 'utf8')
  const rows = [...page.matchAll(/^\| `FST_MULTIPLEX_(\w+)` \| (\d*) ?\|/gm)]
  t.strictSame(
    Object.fromEntries(rows.map(([, kind, status]) => [kind, status ? Number(status) : undefined])),
    STATUS_OF
  )
})
