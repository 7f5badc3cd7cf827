// What a browser adds to the requests of a page, and what CORS lets that page do.
import { Permission, SIMPLE_METHODS, isSafelisted, maySee, type CorsClient } from '../../shared/http/cors-rules.js'
import { pickHeaders, type ReceivedResponse, type RecordedCall, type HeaderList } from '../call.js'

/** A script cannot set these, or seldom does. */
const FROM_BROWSER = /^(cookie|origin|referer|user-agent|dnt|pragma|cache-control|accept-(language|encoding)|sec-.*)$/

export const browserHeaders = (headers: HeaderList): HeaderList =>
  pickHeaders(headers, (name) => FROM_BROWSER.test(name))
export const scriptHeaders = (headers: HeaderList): HeaderList =>
  pickHeaders(headers, (name) => !FROM_BROWSER.test(name))

/** A browser names the page's origin in each call to another, so without that header it is the server's own. */
export function pageOriginOf (calls: readonly RecordedCall[], server: URL): string {
  return calls.map(({ headers }) => headers.origin).find((origin) => URL.canParse(`${origin}`)) ?? server.origin
}

/** The preflight that a call to another origin needs, if any. */
export function preflightFor (call: RecordedCall, origin: string): RecordedCall | undefined {
  const names = unsafeNames(call)
  if (names.length === 0 && SIMPLE_METHODS.has(call.method)) return undefined
  const asked = { 'access-control-request-method': call.method, 'access-control-request-headers': names.join() }
  return { method: 'OPTIONS', target: call.target, headers: { accept: '*/*', origin, ...asked } }
}

/** Why a browser would not send `call` after this response to its preflight. */
export function preflightFault (call: RecordedCall, origin: string, response: ReceivedResponse): string | undefined {
  if (response.status >= 300) return `its preflight gets ${response.status}`
  const permission = new Permission(response)
  const missing = unsafeNames(call).find((name) => !permission.allowsHeader(pageOf(call, origin), name))
  return missing === undefined ? responseFault(call, origin, response) : `its preflight does not allow "${missing}"`
}

/** Why a browser would hide this response from the page. */
export function responseFault (
  call: RecordedCall, origin: string, { headers }: Pick<ReceivedResponse, 'headers'>
): string | undefined {
  const page = pageOf(call, origin)
  if (maySee(page, headers)) return undefined
  const withLeave = { ...headers, 'access-control-allow-credentials': 'true' }
  return maySee(page, withLeave) ? 'it allows no credentials' : 'it does not allow the origin'
}

export function pageOf (call: RecordedCall, origin: string): CorsClient {
  return { origin, withCredentials: hasCredentials(call) }
}

export function hasCredentials ({ headers }: RecordedCall): boolean {
  return 'cookie' in headers
}

function unsafeNames ({ headers }: RecordedCall): string[] {
  return Object.keys(scriptHeaders(headers)).filter((name) => !isSafelisted(name, String(headers[name]))).sort()
}
