// The rules by which a browser holds a cross-origin call back (Fetch standard, "CORS protocol").
import { isPinned } from '../model/header-names.js'
import { entriesOf } from '../model/header-values.js'
import { essenceOf } from '../model/media-types.js'
import type { Result } from '../model/result.js'
import { isRedirect } from '../model/statuses.js'

type Headers = Result['headers']

/** The page that calls. With credentials, a wildcard in the app's answer allows nothing. */
export interface Page {
  readonly origin: string
  readonly withCredentials: boolean
}

export const SIMPLE_METHODS = new Set(['GET', 'HEAD', 'POST'])
export const FORBIDDEN_METHODS = new Set(['CONNECT', 'TRACE', 'TRACK'])

const MAX_SAFE_VALUE = 128
const FORM_TYPES = new Set(['application/x-www-form-urlencoded', 'multipart/form-data', 'text/plain'])
const UNSAFE_CHARACTER = /["():<>?@[\\\]{}]/
const LANGUAGES = /^[a-z\d *,.;=-]*$/i
const SIMPLE_RANGE = /^bytes=\d+-\d*$/

/** A page cannot set these, so on a batch they come from the browser or a proxy. */
const NOT_FROM_PAGES = new Set([
  'accept-charset', 'access-control-request-headers', 'access-control-request-method', 'content-length',
  'cookie2', 'date', 'dnt', 'referer', 'set-cookie', 'user-agent', 'via'
])

/** `content-encoding` is not on the standard's list, but a result's body cannot be read without it. */
const ALWAYS_SHOWN = [
  'cache-control', 'content-language', 'content-length', 'content-type', 'expires', 'last-modified', 'pragma',
  'content-encoding'
]

export function pageCanSet (name: string): boolean {
  return !NOT_FROM_PAGES.has(name) && !isPinned(name) && !name.startsWith('proxy-')
}

/** Whether a page may send this header without asking. */
export function isSafelisted (name: string, value: string): boolean {
  if (value.length > MAX_SAFE_VALUE) return false
  if (name === 'accept') return !UNSAFE_CHARACTER.test(value)
  if (name === 'content-type') return !UNSAFE_CHARACTER.test(value) && FORM_TYPES.has(essenceOf(value))
  if (name === 'accept-language' || name === 'content-language') return LANGUAGES.test(value)
  return name === 'range' && SIMPLE_RANGE.test(value)
}

export function maySee (page: Page, headers: Headers): boolean {
  const allowed = headers['access-control-allow-origin']
  if (!page.withCredentials) return allowed === '*' || allowed === page.origin
  return allowed === page.origin && headers['access-control-allow-credentials'] === 'true'
}

export function allowsMethod (page: Page, { status, headers }: Result, method: string): boolean {
  if (status < 200 || status > 299 || !maySee(page, headers)) return false
  const methods = entriesOf(headers['access-control-allow-methods'])
  return SIMPLE_METHODS.has(method) || methods.includes(method) || (!page.withCredentials && methods.includes('*'))
}

export function allowsHeader (page: Page, { headers }: Result, name: string): boolean {
  const names = entriesOf(headers['access-control-allow-headers']?.toLowerCase())
  return names.includes(name) || (!page.withCredentials && names.includes('*') && name !== 'authorization')
}

/** `location` is added on a redirect, because the client has to follow it where a browser would have. */
export function visibleHeaders (page: Page, { status, headers }: Result): Headers {
  const exposed = entriesOf(headers['access-control-expose-headers']?.toLowerCase())
  if (!page.withCredentials && exposed.includes('*')) return headers
  const shown = new Set([...ALWAYS_SHOWN, ...exposed, ...isRedirect(status) ? ['location'] : []])
  return Object.fromEntries(Object.entries(headers).filter(([name]) => shown.has(name)))
}
