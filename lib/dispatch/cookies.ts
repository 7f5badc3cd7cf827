// What a browser would do with the cookies between two calls (RFC 6265 §5).
import type { FastifyRequest } from 'fastify'
import { parseSetCookie, type Cookie as Attributes } from 'set-cookie-parser'
import { pathOf, withoutQuery } from '../path.js'

interface Cookie {
  readonly name: string
  /** `name=value`, as a browser sends it back. */
  readonly pair: string
  readonly path: string
  readonly domain: string | undefined
  readonly expires: number
  /** The `set-cookie` line for the batch's own response. */
  readonly line: string
}

/** The cookies that the sub-requests of one batch have set. */
export class CookieJar {
  readonly #batch: FastifyRequest
  readonly #parent: CookieJar | undefined
  readonly #cookies = new Map<string, Cookie>()

  constructor (batch: FastifyRequest, parent?: CookieJar) {
    this.#batch = batch
    this.#parent = parent
  }

  get isEmpty (): boolean {
    return this.#cookies.size === 0 && (this.#parent === undefined || this.#parent.isEmpty)
  }

  /** A jar for an atomicity group: it sees this one's cookies, and keeps its own until `commit`. */
  fork (): CookieJar {
    return new CookieJar(this.#batch, this)
  }

  commit (): void {
    for (const [key, cookie] of this.#cookies) (this.#parent as CookieJar).#put(key, cookie)
  }

  store (lines: readonly string[], target: string): void {
    for (const line of lines) {
      const cookie = parse(line, withoutQuery(target))
      this.#put(JSON.stringify([cookie.name, cookie.domain, cookie.path]), cookie)
    }
  }

  /** The last word on each cookie, so that a hundred renewals of a session make one header. */
  lines (): string[] {
    return Array.from(this.#cookies.values(), (cookie) => cookie.line)
  }

  /** The `cookie` header for a call to `target`, given the one that came with the batch. */
  headerFor (target: string, inherited = ''): string {
    const { hostname } = this.#batch
    const path = withoutQuery(target)
    const batchPath = pathOf(this.#batch)
    const matching = [...new Map([...this.#parent === undefined ? [] : this.#parent.#cookies, ...this.#cookies]).values()]
      .filter((cookie) => pathMatches(path, cookie.path) && domainMatches(hostname, cookie.domain))
      .sort((a, b) => b.path.length - a.path.length)

    // A cookie that came with the batch has a path that covers the batch route. Only such a one replaces it.
    const replaced = new Set(matching.filter((cookie) => pathMatches(batchPath, cookie.path)).map((cookie) => cookie.name))
    const kept = inherited.split(';').map((pair) => pair.trim()).filter((pair) => pair !== '' && !replaced.has(nameOf(pair)))
    const now = Date.now()
    return [...matching.filter((cookie) => cookie.expires > now).map((cookie) => cookie.pair), ...kept].join('; ')
  }

  #put (key: string, cookie: Cookie): void {
    this.#cookies.delete(key)
    this.#cookies.set(key, cookie)
  }
}

function parse (line: string, requestPath: string): Cookie {
  const pair = line.split(';', 1)[0] as string
  // The stand-in name keeps the parser from dropping a cookie called, say, "constructor".
  const { path, domain, maxAge, expires } = parseSetCookie([`c=${line.slice(pair.length)}`], { silent: true })[0] as Attributes
  const hasPath = path?.startsWith('/') === true
  // The client chose the request path, so a ";" in it must not start an attribute.
  const defaultPath = requestPath.slice(0, Math.max(requestPath.lastIndexOf('/'), 1)).replaceAll(';', '%3B')
  return {
    name: nameOf(pair),
    pair: pair.trim(),
    path: hasPath ? path : defaultPath,
    domain: domain?.replace(/^\./, '').toLowerCase() || undefined,
    expires: maxAge === undefined ? expires?.getTime() ?? Infinity : Date.now() + maxAge * 1000,
    line: hasPath ? line : `${line}; Path=${defaultPath}`
  }
}

function nameOf (pair: string): string {
  return pair.slice(0, Math.max(pair.indexOf('='), 0)).trim()
}

function pathMatches (path: string, scope: string): boolean {
  return path === scope || path.startsWith(scope.endsWith('/') ? scope : `${scope}/`)
}

function domainMatches (hostname: string, domain: string | undefined): boolean {
  return domain === undefined || `.${hostname.toLowerCase()}`.endsWith(`.${domain}`)
}
