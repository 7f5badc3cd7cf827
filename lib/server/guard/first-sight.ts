// Knows which of the app's code can meet a call before the guard does. docs/development.md lists what this assumes.
import type { IncomingMessage } from 'node:http'
import type { FastifyInstance, RouteOptions } from 'fastify'
import { genReqIdOf, scopesUpFrom } from '../dispatch/fastify.js'
import { firstRequestHookOf, scopesBelow } from '../dispatch/internals.js'
import { exchangeOf } from '../dispatch/mark.js'

const NO_ROUTES = '(empty tree)'

/** Both are known when the app is ready. */
export interface FirstSight {
  /** Whether no scope has an `onRequest` hook that was registered before the plugin. */
  guardIsFirstHook: boolean
  /** Whether the plugin meets every request before the app's code can, given an app without `rewriteUrl`. */
  canUseInject: boolean
}

/** Call it while the plugin loads. */
export function watchFirstSight (scope: FastifyInstance, guard: unknown): FirstSight {
  const root = scopesUpFrom(scope).at(-1) as FastifyInstance
  // Their constraints cannot be seen from here.
  const hasOlderRoutes = root.printRoutes() !== NO_ROUTES
  const routes: RouteOptions[] = []
  for (const outer of scopesUpFrom(scope)) outer.addHook('onRoute', (route) => { routes.push(route) })

  // The id is the first thing that Fastify makes for a request, before its logger and any hook.
  const appsGenReqId = genReqIdOf(root)
  root.setGenReqId(function (this: FastifyInstance, raw: IncomingMessage) {
    exchangeOf(raw)
    return appsGenReqId.call(this, raw)
  })
  const genReqId = genReqIdOf(root)

  const sight = { guardIsFirstHook: false, canUseInject: false }
  scope.addHook('onReady', async () => {
    const scopes = scopesBelow(root)
    // The router reads the request for any constraint, and the app may have replaced even a built-in one.
    const hasConstraints = routes.splice(0).some((route) => Object.keys({ ...route.constraints }).length > 0)
    // With an id in a header, Fastify skips `genReqId`.
    const makesEachId = !root.initialConfig.requestIdHeader && scopes.every((one) => genReqIdOf(one) === genReqId)
    sight.guardIsFirstHook = scopes.every((one) => firstRequestHookOf(one) === guard)
    sight.canUseInject = sight.guardIsFirstHook && makesEachId && !hasOlderRoutes && !hasConstraints
  })
  return sight
}
