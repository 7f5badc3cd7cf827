// What a browser would do with the cookies between two calls (RFC 6265bis §5.8).
import { entriesOf } from '../../../shared/http/header-values.js'
import { withoutQuery } from '../../../shared/http/path.js'
import type { Result } from '../../../shared/batch/result.js'
import type { CookieChange, SubRequest } from '../../../shared/batch/sub-request.js'
import { nameOf, parseCookie, type Cookie } from './cookie.js'
import type { Site } from './site.js'

/** Browsers keep about this many for a host. It also bounds the work for each later call. */
const MAX_COOKIES_SENT = 180
const CLEARS_COOKIES = ['"cookies"', '"*"']

/** The cookies that the sub-requests of one batch have set. */
export class CookieJar {
  /** In the order in which they were set. */
  readonly cookies: Cookie[] = []
  /** The directives of their `clear-site-data` headers. */
  readonly clears = new Set<string>()
  readonly #site: Site
  readonly #parent: CookieJar | undefined
  /** The last word on the most recent cookies. */
  readonly #current = new Map<string, Cookie>()
  /** Whether all cookies from before `#current` are gone. */
  #wasEmptied = false

  /** A jar with a `parent` is a group's: it sees the parent's cookies, and keeps its own until `commit`. */
  constructor (site: Site, parent?: CookieJar) {
    this.#site = site
    this.#parent = parent
  }

  get isEmpty (): boolean {
    return this.cookies.length === 0 && this.clears.size === 0 && (this.#parent === undefined || this.#parent.isEmpty)
  }

  fork (): CookieJar {
    return new CookieJar(this.#site, this)
  }

  /** Takes over the cookies of a fork. */
  commit (fork: CookieJar): void {
    for (const directive of fork.clears) this.clears.add(directive)
    for (const cookie of fork.cookies) this.#put(cookie)
    if (!fork.#wasEmptied) return
    this.#empty()
    for (const [key, cookie] of fork.#current) this.#current.set(key, cookie)
  }

  /** `sent` is the header that the call came with. */
  store ({ cookies, clears }: Result, target: string, setBy: SubRequest, sent = ''): CookieChange[] {
    const parsed = cookies.flatMap((line) => parseCookie(line, withoutQuery(target), this.#site, setBy) ?? [])
    for (const cookie of parsed) this.#put(cookie)
    for (const directive of entriesOf(clears)) {
      this.clears.add(directive)
      if (this.#site.inBrowser && CLEARS_COOKIES.includes(directive)) this.#empty()
    }
    const had = new Set(sent.split(';').map((pair) => pair.trim()))
    const names = new Set([...had].map(nameOf))
    return parsed.map(({ name, pair, expires }) => {
      if (had.has(pair) && expires > Date.now()) return { name, effect: 'renews' }
      return { name, effect: names.has(name) ? 'replaces' : 'adds' }
    })
  }

  /** The cookies for a call to `target`, given the header that came with the batch. */
  pairsFor (target: string, given = ''): string[] {
    const path = withoutQuery(target)
    const parent = this.#wasEmptied ? undefined : this.#parent
    const inherited = this.#wasEmptied || (parent !== undefined && parent.#wasEmptied) ? '' : given
    const visible = parent === undefined ? this.#current : new Map([...parent.#current, ...this.#current])
    const matching = [...visible.values()]
      .filter((cookie) => pathMatches(path, cookie.path))
      .sort((a, b) => b.path.length - a.path.length)

    // A cookie that came with the batch has a path that covers the batch route. Only such a one replaces it.
    const replacing = matching.filter((cookie) => pathMatches(this.#site.path, cookie.path))
    const replaced = new Set(replacing.map((cookie) => cookie.name))
    const kept = inherited.split(';').map((pair) => pair.trim()).filter((pair) => pair && !replaced.has(nameOf(pair)))
    const now = Date.now()
    return [...matching.filter((cookie) => cookie.expires > now).map((cookie) => cookie.pair), ...kept]
  }

  #empty (): void {
    this.#current.clear()
    this.#wasEmptied = true
  }

  #put (cookie: Cookie): void {
    this.cookies.push(cookie)
    if (!cookie.isKept) return
    this.#current.delete(cookie.key)
    this.#current.set(cookie.key, cookie)
    for (const oldest of this.#current.keys()) {
      if (this.#current.size <= MAX_COOKIES_SENT) break
      this.#current.delete(oldest)
    }
  }
}

function pathMatches (path: string, scope: string): boolean {
  return path === scope || path.startsWith(scope.endsWith('/') ? scope : `${scope}/`)
}
