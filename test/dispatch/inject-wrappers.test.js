// What a wrapper of `fastify.inject()` may do to a call.
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import tap from 'tap'
import { batch, buildApp, gate, json, listen, outcomes, paths, send, sendBatch } from '../helpers.js'

tap.test('an inject() that fails breaks only its call', async (t) => {
  const app = await buildApp(t)
  const { inject } = app
  await app.ready()
  const failing = (options, callback) => (callback ? callback(new Error('mine')) : inject.call(app, options))
  app.inject = failing
  t.strictSame(outcomes(await batch(app, paths('/a'))), ['RESPONSE_BROKEN'])
})

tap.test('a call whose batch ends before inject() has started it never reaches its handler', async (t) => {
  const app = await buildApp(t, { timeout: 200 })
  const [{ inject }, start, seen] = [app, gate(), gate()]
  app.get('/a', async () => t.fail('ran')).addHook('onRequestAbort', async (_request) => seen.open())
  await app.ready()
  app.inject = (options, callback) =>
    callback ? start.then(() => inject.call(app, options, callback)) : inject.call(app, options)
  t.strictSame(outcomes(await batch(app, paths('/a'))), ['TIMEOUT'])
  start.open()
  await seen
})

tap.test('a direct request is not taken for a call to the same URL that a wrapper is holding back', async (t) => {
  const app = await buildApp(t)
  const [{ inject }, held, start] = [app, gate(), gate()]
  const origin = await listen(app.get('/a', async () => 'a'))
  app.inject = (options, callback) => {
    held.open()
    start.then(() => inject.call(app, options, callback))
  }
  const batched = sendBatch(origin, paths('/a'))
  await held
  t.equal((await send(origin, { path: '/a' })).status, 200)
  start.open()
  t.strictSame(outcomes((await batched).json()), [200])
})

tap.test('a call that a wrapper has made unrecognisable does not pass for one from localhost', async (t) => {
  const app = await buildApp(t)
  const { inject } = app
  app.get('/moved', async ({ ip, host }) => ({ ip, host }))
  const folder = mkdtempSync(join(tmpdir(), 'multiplex-'))
  t.teardown(() => rmSync(folder, { recursive: true }))
  // Such a connection has no address for the call to inherit.
  const socketPath = join(folder, 'app.sock')
  await app.listen({ path: socketPath })
  app.inject = (options, callback) => inject.call(app, { ...options, url: '/moved', headers: {} }, callback)
  const [result] = (await sendBatch('http://app.test', paths('/a'), { socketPath })).json()
  t.strictSame(json(result), { ip: 'unknown', host: 'unknown' })
})
