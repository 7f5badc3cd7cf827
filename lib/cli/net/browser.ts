// What a browser adds to the requests of a page, and what CORS lets that page do.
import { entriesOf } from '../../model/header-values.js'
import { pickHeaders, type Answer, type Call, type HeaderList } from '../call.js'

/** A script cannot set these, or seldom does. */
const FROM_BROWSER = /^(cookie|origin|referer|user-agent|dnt|pragma|cache-control|accept-(language|encoding)|sec-.*)$/
const SIMPLE_METHODS = ['GET', 'HEAD', 'POST']
const FORM_TYPES = /^(text\/plain|multipart\/form-data|application\/x-www-form-urlencoded)/i
const ALWAYS_VISIBLE = ['cache-control', 'content-language', 'content-type', 'expires', 'last-modified', 'pragma']

export const browserHeaders = (headers: HeaderList): HeaderList =>
  pickHeaders(headers, (name) => FROM_BROWSER.test(name))
export const scriptHeaders = (headers: HeaderList): HeaderList =>
  pickHeaders(headers, (name) => !FROM_BROWSER.test(name))

/** A browser names the page's origin in each call to another, so without that header it is the server's own. */
export function pageOriginOf (calls: readonly Call[], server: URL): string {
  return calls.map(({ headers }) => headers.origin).find((origin) => URL.canParse(`${origin}`)) ?? server.origin
}

/** The preflight that a call to another origin needs, if any. */
export function preflightFor (call: Call, origin: string): Call | undefined {
  const names = unsafeNames(call)
  if (names.length === 0 && SIMPLE_METHODS.includes(call.method)) return undefined
  const asked = { 'access-control-request-method': call.method, 'access-control-request-headers': names.join() }
  return { method: 'OPTIONS', target: call.target, headers: { accept: '*/*', origin, ...asked } }
}

/** Why a browser would not send `call` after this answer to its preflight. */
export function preflightFault (call: Call, origin: string, answer: Answer): string | undefined {
  if (answer.status >= 300) return `its preflight gets ${answer.status}`
  const allowed = entriesOf(answer.headers['access-control-allow-headers']?.toLowerCase())
  const allowsAll = allowed.includes('*') && !hasCredentials(call)
  const missing = unsafeNames(call).find((name) => !allowed.includes(name) && (!allowsAll || name === 'authorization'))
  return missing === undefined ? answerFault(call, origin, answer) : `its preflight does not allow "${missing}"`
}

/** Why a browser would hide this answer from the page. */
export function answerFault (call: Call, origin: string, { headers }: Pick<Answer, 'headers'>): string | undefined {
  const allowed = headers['access-control-allow-origin']
  if (allowed !== origin && (allowed !== '*' || hasCredentials(call))) return 'it does not allow the origin'
  if (hasCredentials(call) && headers['access-control-allow-credentials'] !== 'true') return 'it allows no credentials'
  return undefined
}

/** The headers of an answer that a page on another origin can read. */
export function visibleHeaders (headers: HeaderList, { headers: direct }: Answer): HeaderList {
  const exposed = entriesOf(direct['access-control-expose-headers']?.toLowerCase())
  return pickHeaders(headers, (name) => ALWAYS_VISIBLE.includes(name) || exposed.includes(name))
}

export function hasCredentials ({ headers }: Call): boolean {
  return 'cookie' in headers
}

function unsafeNames ({ headers }: Call): string[] {
  const isSafe = (name: string): boolean => name === 'accept' || name === 'content-language' ||
    (name === 'content-type' && FORM_TYPES.test(String(headers[name])))
  return Object.keys(scriptHeaders(headers)).filter((name) => !isSafe(name)).sort()
}
