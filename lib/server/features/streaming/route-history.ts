// Cookies travel in a response's headers, so one that is set after those are sent is lost. This knows what the reads
// of each route have done to cookies, and so which calls can be expected to set none that matters.
import { BoundedMap } from '../bounded-map.js'
import { getOrCreate } from '../../../shared/get-or-create.js'
import { isWrite } from '../../../shared/http/methods.js'
import { withoutQuery } from '../../../shared/http/path.js'
import type { SubRequest } from '../../../shared/batch/sub-request.js'
import { nameOf } from '../cookies/cookie.js'

const MAX_PATH_LENGTH = 200
const MAX_COOKIES_OF_A_ROUTE = 20

/**
 * What a route does to a cookie that it has set before, for a client that has this cookie. A session plugin sets its
 * cookie for each new visitor, and then leaves or renews it.
 */
type Habit = 'unknown' | 'leaves' | 'renews'

interface Route {
  hasSucceeded: boolean
  /** Whether it may change a cookie whatever the client has, as a login does. */
  changesCookies: boolean
  readonly habits: Map<string, Habit>
}

/** Follows the cookies of one batch, by name, as its calls end. */
export class CookieTally {
  readonly #header: string
  #sent: Set<string> | undefined
  #effects: Map<string, 'renewed' | 'changed'> | undefined

  constructor (header = '') {
    this.#header = header
  }

  get isEmpty (): boolean {
    return this.#effects === undefined
  }

  add ({ cookieChanges }: SubRequest): void {
    for (const { name, effect } of cookieChanges) {
      this.#effects ??= new Map()
      const isOnlyRenewed = effect === 'renews' && this.#effects.get(name) !== 'changed'
      this.#effects.set(name, isOnlyRenewed ? 'renewed' : 'changed')
    }
  }

  /** Whether the client has sent it. */
  wasSent (name: string): boolean {
    this.#sent ??= new Set(this.#header.split(';').map(nameOf))
    return this.#sent.has(name)
  }

  effectOn (name: string): 'renewed' | 'changed' | undefined {
    return this.#effects?.get(name)
  }
}

export class RouteHistory {
  readonly #routes = new WeakMap<object, Route>()
  /** A call that has not started has no route yet, so it is known by where its path, as written, led before. */
  readonly #routeOfPath = new BoundedMap<string, object>()

  /** `hadToWait` is for a call that did not start with its batch. */
  learn (call: SubRequest, hadToWait: boolean, cookies: CookieTally): void {
    const { result: { status, clears }, cookieChanges } = call
    if (call.route === undefined || isWrite(call)) return
    const route = this.#routeFor(call.route)
    if (status >= 200 && status < 300) {
      route.hasSucceeded = true
      for (const [name, habit] of route.habits) {
        if (habit === 'unknown' && cookies.wasSent(name)) route.habits.set(name, 'leaves')
      }
    }
    for (const { name, effect } of route.changesCookies ? [] : cookieChanges) {
      if (effect === 'renews') route.habits.set(name, 'renews')
      else if (effect === 'replaces' || !route.habits.has(name)) route.habits.set(name, 'unknown')
    }
    if (clears !== undefined || route.habits.size > MAX_COOKIES_OF_A_ROUTE) this.#noteChange(route)

    const path = hadToWait ? pathOf(call) : undefined
    if (path !== undefined) this.#routeOfPath.set(path, call.route)
  }

  /** For a batch that is over. A cookie that many calls replace is an expired session's, and no route's own doing. */
  learnFromBatch (calls: readonly SubRequest[]): void {
    const replacers = new Map<string, SubRequest | undefined>()
    for (const call of calls) {
      for (const { name, effect } of call.cookieChanges) {
        const isOnlyOne = !replacers.has(name) || replacers.get(name) === call
        if (effect === 'replaces') replacers.set(name, isOnlyOne ? call : undefined)
      }
    }
    for (const call of replacers.values()) {
      if (call?.route !== undefined && !isWrite(call)) this.#noteChange(this.#routeFor(call.route))
    }
  }

  /** Whether the headers can be sent without waiting for this call. `trustsNew` is for a route that is not known. */
  setsNoCookie (call: SubRequest, cookies: CookieTally, trustsNew = false): boolean {
    // The cookies of a group count only from its commit.
    if (isWrite(call) || call.group !== undefined) return false
    const key = call.route ?? this.#routeOfPath.get(pathOf(call) ?? '')
    const route = key && this.#routes.get(key)
    if (route === undefined) return trustsNew
    if (route.changesCookies || !(route.hasSucceeded || trustsNew)) return false
    return [...route.habits].every(([name, habit]) => {
      const effect = cookies.effectOn(name)
      // One renewal is enough, but without any an active user would be logged out.
      const isHarmless = habit === 'renews' ? effect === 'renewed' : habit === 'leaves' && effect !== 'changed'
      return isHarmless && cookies.wasSent(name)
    })
  }

  #routeFor (key: object): Route {
    return getOrCreate(this.#routes, key, () => ({ hasSucceeded: false, changesCookies: false, habits: new Map() }))
  }

  #noteChange (route: Route): void {
    route.changesCookies = true
    route.habits.clear()
  }
}

/** `undefined` for a path that a reference replaces, which may lead anywhere. */
function pathOf ({ method, path, refs }: SubRequest): string | undefined {
  const written = withoutQuery(path)
  if (written.length > MAX_PATH_LENGTH || refs.some(({ target }) => target.part === 'path')) return undefined
  return `${method} ${written}`
}
