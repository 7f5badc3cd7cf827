// Fastify can print its routes, but not list them. Without any, it prints "(empty tree)":
// https://github.com/delvedor/find-my-way/blob/v9.10.2/index.js
import type { FastifyInstance, RouteOptions } from 'fastify'
import { ROUTE_LIST, type RouteList } from '../../shared/batch/route-list.js'
import { scopesBelow } from './internals.js'

/** Call it once for a server, before the plugin adds its own routes. */
export function listRoutes (root: FastifyInstance & { [ROUTE_LIST]?: RouteList }): RouteList {
  // Without a method, it would first build the whole router again, which takes ten times as long.
  const hasOlderRoutes = root.supportedMethods.some((method) => root.printRoutes({ method }) !== '(empty tree)')
  const list: RouteList = { routes: [], endpoints: [], hasOlderRoutes }
  const note = (options: RouteOptions): void => {
    for (const method of [options.method].flat()) list.routes.push({ method, url: options.url, options })
  }
  // A scope inherits this hook only when it is made.
  for (const scope of scopesBelow(root)) scope.addHook('onRoute', note)
  root[ROUTE_LIST] = list
  return list
}
