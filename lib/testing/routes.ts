// The rows of the report.
import type { FastifyInstance, HTTPMethods } from 'fastify'
import type { AuditRoute } from '../../types/testing.js'
import type { BatchEndpoint, ListedRoute, RouteList } from '../shared/batch/route-list.js'
import { withoutQuery } from '../shared/http/path.js'
import type { Trial } from './trials.js'

const PARAMETER = /:(\w+)(?:\(.*?\))?\??|\*/g

export function hasParameters (url: string): boolean {
  return url.search(PARAMETER) !== -1
}

/** One for each method and URL, without the HEAD that Fastify adds to a GET. */
export async function routesOf ({ routes, endpoints }: RouteList): Promise<AuditRoute[]> {
  const rows = new Map<string, AuditRoute>()
  const trimmed = (url: string): string => url.replace(/\/$/, '')
  const reads = new Set(routes.filter(({ method }) => method === 'GET').map(({ url }) => trimmed(url)))
  for (const route of routes.filter(({ method, url }) => method !== 'HEAD' || !reads.has(trimmed(url)))) {
    const { method, url, options } = route
    const allowed = options.config?.multiplex === false ? [] : endpoints.map((endpoint) => mayAllow(endpoint, route))
    const batchable = (await Promise.all(allowed)).includes(true) || rows.get(method + url)?.batchable === true
    rows.set(method + url, { method, url, batchable, statuses: {} })
  }
  return [...rows.values()]
}

/** Asks `allow` without calling the route. One that looks at more than the route may allow some call. */
async function mayAllow ({ allow }: BatchEndpoint, { method, url, options }: ListedRoute): Promise<boolean> {
  const routeOptions = { ...options, url, config: { ...options.config, method, url } }
  const known = { method, routeOptions, ...!hasParameters(url) && { url } }
  const request = new Proxy(known, {
    get (target, name) {
      if (name in target) return Reflect.get(target, name)
      throw new Error('Only a real request has this')
    }
  })
  try {
    return allow === undefined || Boolean(await allow(request as never))
  } catch {
    return true
  }
}

/** The row of the route that the router chooses. A call to a route that is not listed adds one. */
export function findRoute (app: FastifyInstance, routes: AuditRoute[], { method, path }: Trial['call']): AuditRoute {
  const url = withoutQuery(path)
  const params: Record<string, string | undefined> = app.findRoute({ method: method as HTTPMethods, url })?.params ?? {}
  const filled = (pattern: string): string => pattern.replace(PARAMETER, (whole, name) => params[name ?? whole] ?? '')
  const plain = (text: string): string => `${new URLSearchParams(`a=${text}`)}`.replace(/(%2F)+$/, '')
  const found = routes.find((route) => route.method === method && plain(filled(route.url)) === plain(url))
  if (found === undefined) routes.push({ method, url, batchable: true, statuses: {} })
  return found ?? routes.at(-1) as AuditRoute
}
