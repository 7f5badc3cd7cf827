import type { FastifyInstance, FastifyPluginAsync } from 'fastify'
import fastifyPlugin from 'fastify-plugin'
import type { MultiplexOptions } from '../../../types/index.js'
import { multiplexDialect } from '../formats/multiplex/format.js'
import { followAppErrorHandler } from './errors.js'
import { createHost } from './host.js'
import { warnAboutOrder } from './neighbours.js'
import { resolveOptions } from './options.js'
import { addBatchParser, addBatchRoute, haveLastWord } from './route.js'

async function multiplex (app: FastifyInstance, options: MultiplexOptions): Promise<void> {
  const settings = resolveOptions(options, app)
  const host = createHost(app, settings)
  warnAboutOrder(app)
  addBatchParser(host)
  haveLastWord(app)
  followAppErrorHandler(app)
  addBatchRoute(host, settings.path, multiplexDialect)
  for (const [path, dialect] of await host.features.dialects()) addBatchRoute(host, path, dialect)
}

/** Adds `POST /multiplex`, which runs many calls in one request. */
export const fastifyMultiplex: FastifyPluginAsync<MultiplexOptions> = fastifyPlugin(multiplex, {
  name: 'fastify-multiplex',
  fastify: '5.x',
  // A scope of its own honours `prefix` and keeps the batch parser from the app's routes.
  encapsulate: true
})
