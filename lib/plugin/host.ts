import { maxHeaderSize } from 'node:http'
import type { FastifyInstance } from 'fastify'
import { RouteHistory } from '../answer/route-history.js'
import { CorsMemory } from './cross-origin.js'
import type { CallerOptions } from '../caller/caller.js'
import { installGuard } from '../guard/guard.js'
import { viaInject } from '../dispatch/inject.js'
import { viaRouting } from '../dispatch/routing.js'
import type { Settings } from './options.js'
import { Shutdown } from './shutdown.js'

/** What all batches of one registration share. */
export interface Host {
  readonly app: FastifyInstance
  readonly settings: Settings
  readonly shutdown: Shutdown
  readonly calling: Omit<CallerOptions, 'maySet'>
  readonly corsMemory: CorsMemory
  /** `undefined` when `earlyResults` is off. */
  readonly history: RouteHistory | undefined
}

/** A host as one of its batch routes has it. */
export interface RouteHost extends Host {
  readonly calling: CallerOptions
}

const shutdowns = new WeakMap<FastifyInstance, Shutdown>()

export function createHost (app: FastifyInstance, settings: Settings): Host {
  const shutdown = prepareRoot(rootOf(app))
  const idHeader = (app.initialConfig.requestIdHeader || '').toLowerCase()
  const methods = new Set<string>()
  // The app may add methods after this plugin.
  app.addHook('onReady', async () => {
    for (const method of app.supportedMethods) methods.add(method)
  })

  const calling: Host['calling'] = {
    methods,
    idHeader,
    publicPrefix: settings.publicPrefix,
    aroundCall: settings.aroundCall,
    allow: settings.allow,
    maxResponseBytes: settings.maxResponseBytes,
    // A server has this property when it was given the option, and Node's types lack it.
    maxHeaderSize: Reflect.get(app.server, 'maxHeaderSize') ?? maxHeaderSize,
    dispatch: settings.dispatch === 'routing' ? viaRouting(app) : viaInject(app, idHeader),
    onAbandoned: () => shutdown.addHandler()
  }
  const history = settings.earlyResults ? new RouteHistory() : undefined
  return { app, settings, shutdown, calling, corsMemory: new CorsMemory(), history }
}

/** Each of Fastify's scopes inherits from the one that it was registered in. */
function rootOf (scope: FastifyInstance): FastifyInstance {
  const parent = Object.getPrototypeOf(scope)
  return 'addHook' in parent ? rootOf(parent) : scope
}

/** Sub-requests reach every scope, so what watches over them goes on the root instance, once. */
function prepareRoot (root: FastifyInstance): Shutdown {
  const known = shutdowns.get(root)
  if (known !== undefined) return known

  const shutdown = new Shutdown()
  shutdowns.set(root, shutdown)
  installGuard(root)
  root.addHook('preClose', async () => await shutdown.close(Number(root.initialConfig.pluginTimeout)))
  return shutdown
}
