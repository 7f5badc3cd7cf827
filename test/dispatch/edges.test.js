// Ways through the code that only an unusual app or client takes.
import { once } from 'node:events'
import tap from 'tap'
import { createMultiplexFetch, serve } from '../client/helpers.js'
import { addEcho, batch, buildApp, each, gate, json, listen, outcomes, paths, post, startBatch, turn } from '../helpers.js'

each('a cookie without a name stays beside the ones that a call sets', async (t, build) => {
  const app = await build({ order: 'sequential' })
  addEcho(app)
  app.get('/set', async (_request, reply) => reply.header('set-cookie', 'a=1').send())
  t.equal(json((await batch(app, paths('/set', '/echo'), { headers: { cookie: 'bare' } }))[1]).headers.cookie, 'a=1; bare')
})

each('an element gives all its headers, and nothing below its status or path', async (t, build) => {
  const app = await build()
  addEcho(app)
  app.get('/list', async () => [1])
  const copy = (from) => ({ forEach: 'each#/results', method: 'POST', path: '/echo', refs: { '/body': from } })
  const [, , headers, ...others] = await batch(app, [
    { id: 'list', path: '/list' }, { id: 'each', forEach: 'list#/body', path: '/list' }, copy('#/headers'), copy('#/statusCode/a'), copy('#/pathname/a')
  ])
  t.match(json(headers.results[0]).text, 'content-type')
  t.strictSame(outcomes(others), [424, 424])
})

tap.test('a hook that reads a multipart batch gets a copy of its bytes', async (t) => {
  const app = await buildApp(t, { odata: true })
  addEcho(app)
  let seen
  app.addHook('preHandler', async (request) => { if (!request.multiplex) seen = request.body })
  const body = '--b\r\ncontent-type: application/http\r\n\r\nPOST /echo HTTP/1.1\r\ncontent-type: text/plain\r\n\r\nhello\r\n--b--'
  t.match((await post(app, body, { url: '/$batch', headers: { 'content-type': 'multipart/mixed; boundary=b' } })).body, '"text":"hello"')
  t.ok(seen)
})

tap.test('a client that leaves before its batch is read holds no memory', async (t) => {
  const app = await buildApp(t, { maxHeldBytes: 100_000 })
  const [arrived, left] = [gate(), gate()]
  app.get('/ok', async () => 'ok').addHook('onRequest', async ({ headers, socket, multiplex }) => {
    if (multiplex || !headers.leaves) return
    arrived.open()
    await once(socket, 'close')
    left.open()
  })
  const leave = startBatch(await listen(app), paths('/ok'), { headers: { leaves: '1' } })
  await arrived
  leave()
  await left
  await turn()
  t.strictSame(outcomes(await batch(app, paths('/ok'))), [200])
})

tap.test('an inject() that fails breaks only its call', async (t) => {
  const app = await buildApp(t)
  const { inject } = app
  await app.ready()
  const failing = (options, callback) => callback ? callback(new Error('mine')) : inject.call(app, options)
  app.inject = failing
  t.strictSame(outcomes(await batch(app, paths('/a'))), ['RESPONSE_BROKEN'])
})

tap.test('a call whose batch ends before inject() has started it never reaches its handler', async (t) => {
  const app = await buildApp(t, { timeout: 200 })
  const [{ inject }, start, seen] = [app, gate(), gate()]
  app.get('/a', async () => t.fail('ran')).addHook('onRequestAbort', async (_request) => seen.open())
  await app.ready()
  app.inject = (options, callback) => callback ? start.then(() => inject.call(app, options, callback)) : inject.call(app, options)
  t.strictSame(outcomes(await batch(app, paths('/a'))), ['TIMEOUT'])
  start.open()
  await seen
})

tap.test('after BUSY the calls go direct, except one that has been aborted', async (t) => {
  const { origin, wire } = await serve(t)
  const controller = new AbortController()
  const send = (url, init) => {
    if (!url.endsWith('/multiplex')) return fetch(url, init)
    controller.abort()
    return Response.json({ code: 'FST_MULTIPLEX_BUSY' }, { status: 503 })
  }
  const client = createMultiplexFetch({ endpoint: `${origin}/multiplex`, fetch: send })
  const calls = await Promise.allSettled([client('/echo', { method: 'POST' }), client('/text/a', { signal: controller.signal })])
  t.strictSame([calls.map(({ status }) => status), wire], [['fulfilled', 'rejected'], ['POST /echo']])
})

tap.test('outside a browser, connections are never scarce', async (t) => {
  const release = gate()
  const { client, ran } = await serve(t, {}, (app) => app.get('/held', async () => await release))
  const fetch = client()
  const calls = []
  for (let n = 0; n < 6; n++) {
    calls.push(fetch('/held'))
    await turn()
  }
  t.equal(await (await fetch('/text/a')).text(), 'a')
  release.open('done')
  await Promise.all(calls)
  t.equal(ran.length, 7)
})
