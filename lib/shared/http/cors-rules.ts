// The rules by which a browser holds a cross-origin call back (Fetch standard, "CORS protocol").
// The command judges by them too.
import type { IncomingHttpHeaders } from 'node:http'
import { isPinned } from './header-names.js'
import { TOKEN, entriesOf } from './header-values.js'
import { essenceOf } from './media-types.js'
import { isRedirect } from './statuses.js'

type HeaderMap = Readonly<Record<string, string>>

export interface Head {
  readonly status: number
  readonly headers: HeaderMap
}

/** The page that calls. With credentials, a wildcard in the app's response allows nothing. */
export interface CorsClient {
  readonly origin: string
  readonly withCredentials: boolean
}

export const SIMPLE_METHODS = new Set(['GET', 'HEAD', 'POST'])
export const FORBIDDEN_METHODS = new Set(['CONNECT', 'TRACE', 'TRACK'])

const MAX_SAFE_VALUE = 128
const FORM_TYPES = new Set(['application/x-www-form-urlencoded', 'multipart/form-data', 'text/plain'])
const UNSAFE_CHARACTER = /["():<>?@[\\\]{}]/
const LANGUAGES = /^[a-z\d *,.;=-]*$/i
const SIMPLE_RANGE = /^bytes=(\d+)-(\d*)$/
/** With these, a browser sends what its user has once typed in, as it does a cookie. */
const HTTP_AUTHENTICATION = /^(basic|digest|negotiate|ntlm)\b/i
const METHOD_OVERRIDES = ['x-http-method', 'x-http-method-override', 'x-method-override']

/** A page cannot set these, so on a batch they come from the browser or a proxy. */
const NOT_FROM_PAGES = new Set([
  'accept-charset', 'access-control-request-headers', 'access-control-request-method', 'content-length',
  'cookie2', 'date', 'dnt', 'referer', 'set-cookie', 'user-agent', 'via'
])

/** A page can set these too, but can also make its browser add them, with these values and no preflight. */
const ADDED_BY_BROWSERS = new Map([
  ['accept-language', LANGUAGES],
  ['cache-control', /^(no-cache|max-age=0)$/],
  ['pragma', /^no-cache$/],
  ['priority', /^(u=\d|u=\d, ?i|i)$/],
  ['save-data', /^on$/]
])

/** `content-encoding` is not on the standard's list, but a result's body cannot be read without it. */
const ALWAYS_SHOWN = [
  'cache-control', 'content-language', 'content-length', 'content-type', 'expires', 'last-modified', 'pragma',
  'content-encoding'
]

export function pageCanSet (name: string): boolean {
  return !NOT_FROM_PAGES.has(name) && !isPinned(name) && !name.startsWith('proxy-')
}

export function isAddedByBrowsers (name: string, value: string): boolean {
  return ADDED_BY_BROWSERS.get(name)?.test(value) === true
}

/** Whether a batch shows signs of `credentials: 'include'`. What its page says can only make the rules stricter. */
export function mayInclude (headers: IncomingHttpHeaders, mode: string | undefined): boolean {
  const { authorization = '' } = headers
  return mode === 'include' || 'sec-fetch-storage-access' in headers || isHttpAuthentication(authorization)
}

export function isHttpAuthentication (authorization: string): boolean {
  return HTTP_AUTHENTICATION.test(authorization)
}

export function namesForbiddenMethod (name: string, value: string): boolean {
  return METHOD_OVERRIDES.includes(name) && entriesOf(value.toUpperCase()).some((entry) => FORBIDDEN_METHODS.has(entry))
}

/** Whether a page may send this header without asking. */
export function isSafelisted (name: string, value: string): boolean {
  if (value.length > MAX_SAFE_VALUE) return false
  if (name === 'accept') return !UNSAFE_CHARACTER.test(value)
  if (name === 'content-type') return !UNSAFE_CHARACTER.test(value) && FORM_TYPES.has(essenceOf(value))
  if (name === 'accept-language' || name === 'content-language') return LANGUAGES.test(value)
  const [, first, last] = name === 'range' ? SIMPLE_RANGE.exec(value) ?? [] : []
  return last === '' || Number(first) <= Number(last)
}

export function maySee (page: CorsClient, headers: HeaderMap): boolean {
  const allowed = headers['access-control-allow-origin']
  if (!page.withCredentials) return allowed === '*' || allowed === page.origin
  return allowed === page.origin && headers['access-control-allow-credentials'] === 'true'
}

/** What the response to a preflight allows. Its lists are read once, because they may have thousands of names. */
export class Permission<Preflight extends Head = Head> {
  readonly response: Preflight
  readonly #methods: Set<string> | undefined
  readonly #names: Set<string> | undefined

  constructor (response: Preflight) {
    this.response = response
    this.#methods = tokensOf(response.headers['access-control-allow-methods'])
    this.#names = tokensOf(response.headers['access-control-allow-headers']?.toLowerCase())
  }

  allowsMethod (page: CorsClient, method: string): boolean {
    const { status, headers } = this.response
    const methods = this.#methods
    if (status < 200 || status > 299 || !maySee(page, headers) || !methods || !this.#names) return false
    return SIMPLE_METHODS.has(method) || methods.has(method) || (!page.withCredentials && methods.has('*'))
  }

  allowsHeader (page: CorsClient, name: string): boolean {
    const wildcardCounts = !page.withCredentials && name !== 'authorization'
    return this.#names !== undefined && (this.#names.has(name) || (wildcardCounts && this.#names.has('*')))
  }
}

/** `undefined` for a list that a browser cannot read, which then allows nothing. */
function tokensOf (list: string | undefined): Set<string> | undefined {
  const entries = entriesOf(list)
  return entries.every((entry) => TOKEN.test(entry)) ? new Set(entries) : undefined
}

/**
 * Those that `exposing` lists. `location` is added on a redirect, because the client has to follow it where a browser
 * would have.
 */
export function visibleHeaders (page: CorsClient, { status, headers }: Head, exposing = headers): HeaderMap {
  const exposed = tokensOf(exposing['access-control-expose-headers']?.toLowerCase()) ?? new Set()
  if (!page.withCredentials && exposed.has('*')) return headers
  const shown = new Set([...ALWAYS_SHOWN, ...exposed, ...isRedirect(status) ? ['location'] : []])
  return Object.fromEntries(Object.entries(headers).filter(([name]) => shown.has(name)))
}
