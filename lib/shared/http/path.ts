// From the path that a client wrote to the request target that the app gets.
import { Refusal, quote } from '../batch/errors.js'
import { decodeLocation } from './location.js'
import type { Content, QueryParams } from '../batch/sub-request.js'

/** A path parameter that a reference can fill. */
export const PLACEHOLDER = /\{([^{}]*)\}/g

const SCHEME = /^ *[a-z][a-z\d+.-]*:/i
const HTTP_URL = /^(https?:)?\/\/([^/?#\\]*)(.*)$/is
/** Needs no encoding and can hold no dot segment, which spares most paths the URL parser. */
const PLAIN_PATH = /^\/(?!\/)[\w/~-]*(?:\?[\w.=&%~,+-]+)?$/
/** A browser reads a backslash as a slash and skips tabs, so "/\name" names a host too. */
const NAMES_A_HOST = /^[/\\]\t*[/\\]/
const DOT_SEGMENT = /\/(?:\.|%2e){1,2}(?:\/| *$)/i
// eslint-disable-next-line no-control-regex
const CONTROL_CHARACTER = /[\x00-\x1f\x7f]/
/** For the URL parser, which wants a host. */
const ANY_ORIGIN = 'http://host'

/**
 * The request target that `fetch` would send. Whatever a URL parser would rewrite is refused
 * instead: inject() resolves `/x/../admin` to a route that the same bytes on a socket do not reach.
 * What cannot fit in `maxHeaderSize` is refused before it is built.
 */
export function toTarget ({ path, queryParams }: Content, maxHeaderSize: number): string {
  const target = PLAIN_PATH.test(path) ? path : encodePath(path, maxHeaderSize)
  if (queryParams === undefined) return target
  const query = encodeQuery(queryParams, maxHeaderSize)
  return query === '' ? target : `${target}${target.includes('?') ? '&' : '?'}${query}`
}

/** Does what the proxy in front would do. A path outside its prefix would have reached another server. */
export function withoutPrefix (target: string, prefix: string): string {
  if (prefix === '') return target
  const rest = target.slice(prefix.length)
  if (target.startsWith(prefix) && rest.startsWith('/')) return rest
  if (withoutQuery(target) === prefix) return `/${rest}`
  throw new Refusal(`The path is outside this server's ${quote(prefix)}. Call it directly`, 'NOT_ALLOWED')
}

export function headTooLarge (maxHeaderSize: number): Refusal {
  return new Refusal(
    `The path and headers are over the server's limit of ${maxHeaderSize} bytes. Move the data into the body`
  )
}

function encodeQuery (queryParams: QueryParams, maxHeaderSize: number): string {
  const query = new URLSearchParams()
  let atLeast = 0
  for (const [name, values] of Object.entries(queryParams)) {
    for (const value of Array.isArray(values) ? values : [values]) {
      const text = String(value)
      // The name is written again for each of its values.
      atLeast += name.length + '='.length + text.length
      if (atLeast > maxHeaderSize) throw headTooLarge(maxHeaderSize)
      query.append(name, text)
    }
  }
  return query.toString()
}

function encodePath (given: string, maxHeaderSize: number): string {
  if (CONTROL_CHARACTER.test(given)) throw new Refusal('The path holds a control character. Percent-encode it')
  const path = given.replace(/^ +/, '')
  if (SCHEME.test(path) || path.startsWith('//')) {
    const remedy = 'Send the path from the server\'s root, such as "/dog"'
    throw new Refusal(`The path is an absolute URL or names a host. ${remedy}`)
  }
  const rooted = path.startsWith('/') ? path : `/${path}`
  const fragmentAt = rooted.indexOf('#')
  if ((fragmentAt === -1 ? rooted.length : fragmentAt) > maxHeaderSize) throw headTooLarge(maxHeaderSize)

  const pathname = withoutQuery(rooted)
  if (pathname.includes('\\')) {
    throw new Refusal('The path holds a backslash. Use "/" between segments, or "%5C" inside one')
  }
  if (DOT_SEGMENT.test(pathname)) {
    throw new Refusal('The path holds a dot segment ("." or ".."). Send the resolved path')
  }
  const url = new URL(ANY_ORIGIN + rooted)
  return url.pathname + url.search
}

export function withoutQuery (target: string): string {
  const end = target.search(/[?#]/)
  return end === -1 ? target : target.slice(0, end)
}

/** Starts a relative path from the directory of `base`. All else is left for `toTarget` to judge. */
export function resolvePath (path: string, base: string): string {
  if (path.startsWith('/') || SCHEME.test(path)) return path
  const from = withoutQuery(base)
  return from.slice(0, from.lastIndexOf('/') + 1) + path
}

/**
 * Where a browser would go for the `location` that a call to `base` gave (RFC 9110 §10.2.2).
 * One on another host comes back as it is, for `toTarget` to refuse.
 */
export function resolveLocation (location: string, base: string, host: string): string {
  const path = pathOnHost(decodeLocation(location), host)
  if (SCHEME.test(path) || NAMES_A_HOST.test(path)) return path
  const url = new URL(path, `${ANY_ORIGIN}/${base.replace(/^ *\/?/, '')}`)
  return url.pathname + url.search
}

/** Cuts a URL on `host` down to its path, unresolved. Any other text comes back as it is. */
export function pathOnHost (url: string, host: string): string {
  const [, scheme = 'http:', authority, path = ''] = HTTP_URL.exec(url) ?? []
  if (authority === undefined || !isSameHost(authority, host, scheme)) return url
  return path.startsWith('/') ? path : `/${path}`
}

export function isSameHost (one: string, other: string, scheme: string): boolean {
  const defaultPort = /^https/i.test(scheme) ? /:443$/ : /:80$/
  return one.toLowerCase().replace(defaultPort, '') === other.toLowerCase().replace(defaultPort, '')
}
