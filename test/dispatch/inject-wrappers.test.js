// What a wrapper of `fastify.inject()` may do to a call.
import tap from 'tap'
import { batch, buildApp, gate, outcomes, paths } from '../helpers.js'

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
