import type { FastifyInstance, FastifyPluginAsync } from 'fastify'
import fastifyPlugin from 'fastify-plugin'
import type { MultiplexOptions } from '../../../types/index.js'
import { multiplexDialect } from '../formats/multiplex/format.js'
import { followAppErrorHandler } from './errors.js'
import { createPluginContext } from './plugin-context.js'
import { warnAboutOrder } from './neighbours.js'
import { resolveOptions } from './options.js'
import { addBatchParser, addBatchRoute, addFinalOnSend } from './route.js'

async function multiplex (app: FastifyInstance, options: MultiplexOptions): Promise<void> {
  const settings = resolveOptions(options, app)
  const context = createPluginContext(app, settings)
  warnAboutOrder(app)
  addBatchParser(context)
  addFinalOnSend(app)
  followAppErrorHandler(app)
  addBatchRoute(context, settings.path, multiplexDialect)
  for (const [path, dialect] of await context.features.dialects()) addBatchRoute(context, path, dialect)
}

/** Adds `POST /multiplex`, which runs many calls in one request. */
export const fastifyMultiplex: FastifyPluginAsync<MultiplexOptions> = fastifyPlugin(multiplex, {
  name: 'fastify-multiplex',
  fastify: '5.x',
  // A scope of its own honours `prefix` and keeps the batch parser from the app's routes.
  encapsulate: true
})
