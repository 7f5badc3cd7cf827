// Cookies travel in an answer's headers, so one that is set after the answer has started is lost. This knows the
// routes whose reads can be expected to set none: those that have answered 2xx, and have never changed a cookie.
import { BoundedMap } from '../model/bounded-map.js'
import { isWrite } from '../model/methods.js'
import { withoutQuery } from '../model/path.js'
import type { SubRequest } from '../model/sub-request.js'

const MAX_PATH_LENGTH = 200

export class RouteHistory {
  readonly #routes = new WeakMap<object, 'quiet' | 'sets cookies'>()
  /** A call that has not started has no route yet, so it is known by where its path, as written, led before. */
  readonly #routeOfPath = new BoundedMap<string, object>()

  /** `hadToWait` is for a call that did not start with its batch. */
  learn (call: SubRequest, hadToWait: boolean): void {
    const { route, result: { status }, changesCookies } = call
    if (route === undefined || isWrite(call)) return
    if (changesCookies) this.#routes.set(route, 'sets cookies')
    else if (status >= 200 && status < 300 && !this.#routes.has(route)) this.#routes.set(route, 'quiet')

    const path = hadToWait ? pathOf(call) : undefined
    if (path !== undefined) this.#routeOfPath.set(path, route)
  }

  /** Whether the answer can start without waiting for this call. `unlessKnown` trusts a route that is new. */
  isQuiet (call: SubRequest, { unlessKnown = false } = {}): boolean {
    // The cookies of a group count only from its commit.
    if (isWrite(call) || call.group !== undefined) return false
    const route = call.route ?? this.#routeOfPath.get(pathOf(call) ?? '')
    const known = route && this.#routes.get(route)
    return known === undefined ? unlessKnown : known === 'quiet'
  }
}

/** `undefined` for a path that a reference replaces, which may lead anywhere. */
function pathOf ({ method, path, refs }: SubRequest): string | undefined {
  const written = withoutQuery(path)
  if (written.length > MAX_PATH_LENGTH || refs.some(({ target }) => target.part === 'path')) return undefined
  return `${method} ${written}`
}
