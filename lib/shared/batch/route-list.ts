// What the plugin notes about a server, for its guard and `audit` to read.

/** The key of a `RouteList` on the root instance. It works across copies of the package. */
export const ROUTE_LIST = Symbol.for('fastify-multiplex.routes')

export interface ListedRoute {
  readonly method: string
  readonly url: string
  /** Its options, as `request.routeOptions` would show them. */
  readonly options: { readonly config?: { readonly multiplex?: boolean }, readonly constraints?: object }
}

export interface BatchEndpoint {
  readonly url: string
  readonly publicPrefix: string
  readonly allow: ((request: never) => unknown) | undefined
}

export interface RouteList {
  readonly routes: ListedRoute[]
  readonly endpoints: BatchEndpoint[]
  /** Whether routes were added before the plugin, which are not in `routes`. */
  readonly hasOlderRoutes: boolean
}
