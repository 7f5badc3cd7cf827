import type { FastifyInstance, FastifyRequest } from 'fastify'
import { getOrCreate } from '../../shared/get-or-create.js'
import type { RouteList } from '../../shared/batch/route-list.js'
import type { CallerOptions } from '../dispatch/caller.js'
import { rootOf, routerRefuses } from '../dispatch/fastify.js'
import { viaInject, viaLightMyRequest } from '../dispatch/inject.js'
import { listRoutes } from '../dispatch/list-routes.js'
import { viaRouting } from '../dispatch/routing.js'
import { watchFirstSight, type FirstSight } from '../guard/first-sight.js'
import { installGuard } from '../guard/guard.js'
import { RequestSnapshot } from './request-snapshot.js'
import { Features } from './features.js'
import type { Settings } from './options.js'
import { Shutdown } from './shutdown.js'

/** What all batches of one registration share. */
export interface PluginContext {
  /** One for all registrations on a server. */
  readonly shutdown: Shutdown
  readonly app: FastifyInstance
  readonly settings: Settings
  readonly calling: Omit<CallerOptions, 'maySet'>
  readonly features: Features
}

/** The context of one batch route, whose dialect decides which headers a call may set. */
export interface RouteContext extends PluginContext {
  readonly calling: CallerOptions
}

interface Server { readonly shutdown: Shutdown, readonly routes: RouteList, readonly sight: FirstSight }

const servers = new WeakMap<FastifyInstance, Server>()

export function createPluginContext (app: FastifyInstance, settings: Settings): PluginContext {
  const root = rootOf(app)
  const { shutdown, routes, sight } = getOrCreate(servers, root, () => prepareServer(root))
  const { path, publicPrefix, allow } = settings
  routes.endpoints.push({ url: app.prefix.replace(/\/$/, '') + path, publicPrefix, allow })
  const methods = new Set<string>()
  // The app may add methods after this plugin.
  app.addHook('onReady', async () => {
    for (const method of app.supportedMethods) methods.add(method)
  })

  let dispatch: CallerOptions['dispatch'] | undefined
  const calling: PluginContext['calling'] = {
    methods,
    idHeader: (app.initialConfig.requestIdHeader || '').toLowerCase(),
    publicPrefix,
    allow,
    maxResponseBytes: settings.maxResponseBytes,
    maxHeaderSize: settings.maxHeaderSize,
    isFromRouter: (raw) => sight.guardIsFirstHook || (raw !== undefined && routerRefuses(app, raw)),
    dispatch (exchange) {
      dispatch ??= chooseDispatcher(app, settings, sight, exchange.batch.parent)
      dispatch(exchange)
    }
  }
  return { shutdown, app, settings, calling, features: new Features(root, settings) }
}

/** At the first call, because only a request shows whether the app has `rewriteUrl`. */
function chooseDispatcher (
  app: FastifyInstance, settings: Settings, sight: FirstSight, batch: FastifyRequest
): CallerOptions['dispatch'] {
  if (settings.dispatch === 'routing') return viaRouting(app)
  return !RequestSnapshot.of(batch).wasRewritten && sight.canUseInject ? viaInject(app) : viaLightMyRequest(app)
}

/** Sub-requests reach every scope, so what watches over them goes on the root instance, once. */
function prepareServer (root: FastifyInstance): Server {
  installGuard(root)
  const routes = listRoutes(root)
  const server = { shutdown: new Shutdown(), routes, sight: watchFirstSight(root, routes) }
  const { pluginTimeout, forceCloseConnections } = root.initialConfig
  root.addHook('preClose', async () => server.shutdown.close(Number(pluginTimeout), forceCloseConnections === true))
  return server
}
