// Knows which of the app's code can meet a call before the guard does. docs/development.md lists what this assumes.
import type { IncomingMessage } from 'node:http'
import type { FastifyInstance } from 'fastify'
import type { RouteList } from '../../shared/batch/route-list.js'
import { genReqIdOf } from '../dispatch/fastify.js'
import { firstRequestHookOf, scopesBelow } from '../dispatch/internals.js'
import { exchangeOf } from '../dispatch/mark.js'
import { guardMultiplex } from './guard.js'

/** Both are known when the app is ready. */
export interface FirstSight {
  /** Whether no scope has an `onRequest` hook that was registered before the plugin. */
  guardIsFirstHook: boolean
  /** Whether the plugin meets every request before the app's code can, given an app without `rewriteUrl`. */
  canUseInject: boolean
}

/** Call it while the plugin loads. */
export function watchFirstSight (root: FastifyInstance, list: RouteList): FirstSight {
  // The id is the first thing that Fastify makes for a request, before its logger and any hook:
  // https://github.com/fastify/fastify/blob/v5.12.10/lib/route.js
  const appsGenReqId = genReqIdOf(root)
  root.setGenReqId(function (this: FastifyInstance, raw: IncomingMessage) {
    exchangeOf(raw)
    return appsGenReqId.call(this, raw)
  })
  const genReqId = genReqIdOf(root)

  const sight = { guardIsFirstHook: false, canUseInject: false }
  root.addHook('onReady', async () => {
    const scopes = scopesBelow(root)
    // The router reads the request for any constraint, and the app may have replaced even a built-in one.
    const hasConstraints = list.routes.some(({ options }) => Object.keys({ ...options.constraints }).length > 0)
    // With an id in a header, Fastify skips `genReqId`.
    const makesEachId = !root.initialConfig.requestIdHeader && scopes.every((one) => genReqIdOf(one) === genReqId)
    sight.guardIsFirstHook = scopes.every((one) => firstRequestHookOf(one) === guardMultiplex)
    // The constraints of older routes cannot be seen.
    sight.canUseInject = sight.guardIsFirstHook && makesEachId && !list.hasOlderRoutes && !hasConstraints
  })
  return sight
}
