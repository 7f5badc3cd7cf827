// Fastify can print its routes, but not list them.
import type { FastifyInstance, RouteOptions } from 'fastify'
import { ROUTE_LIST, type BatchEndpoint, type RouteList } from '../../shared/batch/route-list.js'
import { scopesBelow } from '../dispatch/internals.js'

/** Call it for each registration, before its routes are added. */
export function listRoutes (root: FastifyInstance & { [ROUTE_LIST]?: RouteList }, endpoint: BatchEndpoint): void {
  root[ROUTE_LIST] ??= startList(root)
  root[ROUTE_LIST].endpoints.push(endpoint)
}

function startList (root: FastifyInstance): RouteList {
  const list: RouteList = { routes: [], endpoints: [], hasOlderRoutes: root.printRoutes().includes('──') }
  const note = (options: RouteOptions): void => {
    for (const method of [options.method].flat()) list.routes.push({ method, url: options.url, options })
  }
  // A scope inherits this hook only when it is made.
  for (const scope of scopesBelow(root)) scope.addHook('onRoute', note)
  return list
}
