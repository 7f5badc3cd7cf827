// Warns at start-up about the wrong orders of registration that can be seen.
import type { FastifyInstance } from 'fastify'
import { warn } from '../guard/logging.js'

/** They act on each route as it is added, so they miss a batch route that is older. */
const BELONG_BEFORE = ['@fastify/swagger', '@fastify/compress', '@fastify/rate-limit', 'fastify-metrics']
/** Their middleware can answer a call before the guard has seen it. */
const BELONG_AFTER = ['@fastify/express', '@fastify/middie']

/** Call it on the plugin's own scope, while the plugin loads. */
export function warnAboutOrder (scope: FastifyInstance): void {
  const app: FastifyInstance = Object.getPrototypeOf(scope)
  const advise = (name: string, place: 'before' | 'after', why: string): void =>
    warn(app.log, `fastify-multiplex: register ${name} ${place} this plugin, or ${why}`)

  for (const name of BELONG_AFTER.filter((name) => app.hasPlugin(name))) {
    advise(name, 'after', 'calls that its middleware answers fail inside a batch')
  }
  const absent = BELONG_BEFORE.filter((name) => !app.hasPlugin(name))
  scope.addHook('onReady', async () => {
    for (const name of absent.filter((name) => app.hasPlugin(name))) {
      advise(name, 'before', 'it misses the batch route')
    }
  })
}
