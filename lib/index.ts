import type { FastifyInstance, FastifyPluginAsync } from 'fastify'
import fastifyPlugin from 'fastify-plugin'
import type { MultiplexOptions } from '../types/index.js'
import { multiplexFormat } from './formats/multiplex/format.js'
import { odataFormat } from './formats/odata/json.js'
import { createHost } from './plugin/host.js'
import { resolveOptions } from './plugin/options.js'
import { addBatchParser, addBatchRoute } from './plugin/route.js'

export type * from '../types/index.js'

async function multiplex (app: FastifyInstance, options: MultiplexOptions): Promise<void> {
  const settings = resolveOptions(options, app)
  const host = createHost(app, settings)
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
