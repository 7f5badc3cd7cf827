import { maxHeaderSize } from 'node:http'
import type { FastifyInstance, FastifyPluginAsync } from 'fastify'
import fastifyPlugin from 'fastify-plugin'
import type { MultiplexOptions } from '../types/index.js'
import type { Host } from './dispatch/caller.js'
import { installGuard } from './dispatch/guard.js'
import { viaInject } from './dispatch/inject.js'
import { viaRouting } from './dispatch/routing.js'
import { multiplexFormat } from './formats/multiplex.js'
import { odataFormat } from './formats/odata.js'
import { resolveOptions } from './options.js'
import { addBatchParser, addBatchRoute } from './route.js'
import { Shutdown } from './shutdown.js'

export type * from '../types/index.js'

const prepared = new WeakMap<FastifyInstance, Shutdown>()

/** Sub-requests reach every scope, so what watches over them goes on the root instance, once. */
function prepareRoot (scope: FastifyInstance): Shutdown {
  let root = scope
  while ('addHook' in Object.getPrototypeOf(root)) root = Object.getPrototypeOf(root)
  const known = prepared.get(root)
  if (known !== undefined) return known

  const shutdown = new Shutdown()
  prepared.set(root, shutdown)
  installGuard(root)
  root.addHook('preClose', async () => await shutdown.close(Number(root.initialConfig.pluginTimeout)))
  return shutdown
}

async function multiplex (app: FastifyInstance, options: MultiplexOptions): Promise<void> {
  const settings = resolveOptions(options, app)
  const methods = new Set<string>()
  const host: Host = {
    app,
    settings,
    methods,
    shutdown: prepareRoot(app),
    dispatch: settings.dispatch === 'routing' ? viaRouting : viaInject,
    maxHeaderSize: (app.server as { maxHeaderSize?: number }).maxHeaderSize ?? maxHeaderSize,
    idHeader: (app.initialConfig.requestIdHeader || '').toLowerCase()
  }
  // The app may add methods after this plugin.
  app.addHook('onReady', async () => { for (const method of app.supportedMethods) methods.add(method) })

  addBatchParser(app)
  addBatchRoute(host, settings.path, multiplexFormat)
  if (settings.odataPath !== undefined) addBatchRoute(host, settings.odataPath, odataFormat)
}

/** Adds `POST /multiplex`, which runs many calls in one request. */
const fastifyMultiplex: FastifyPluginAsync<MultiplexOptions> = fastifyPlugin(multiplex, {
  name: 'fastify-multiplex',
  fastify: '5.x',
  // A scope of its own honours `prefix` and keeps the batch parser from the app's routes.
  encapsulate: true
})

export { fastifyMultiplex }
export default fastifyMultiplex
