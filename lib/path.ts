import { Refusal } from './errors.js'
import type { Content } from './sub-request.js'

/** A path parameter that a reference can fill. */
export const PLACEHOLDER = /\{([^{}]*)\}/g

const SCHEME = /^ *[a-z][a-z\d+.-]*:/i
/** Needs no encoding and can hold no dot segment, which spares most paths the URL parser. */
const PLAIN = /^\/(?!\/)[\w/~-]*(?:\?[\w.=&%~,+-]+)?$/

/**
 * The request target that `fetch` would send. Whatever a URL parser would rewrite is refused
 * instead: inject() resolves `/x/../admin` to a route that the same bytes on a socket do not reach.
 */
export function toTarget ({ path, queryParams }: Content): string {
  const target = PLAIN.test(path) ? path : encode(path)
  if (queryParams === undefined) return target

  const query = new URLSearchParams()
  for (const [name, values] of Object.entries(queryParams)) {
    for (const value of [values].flat()) query.append(name, String(value))
  }
  return query.size === 0 ? target : `${target}${target.includes('?') ? '&' : '?'}${query}`
}

function encode (given: string): string {
  // eslint-disable-next-line no-control-regex
  if (/[\x00-\x1f\x7f]/.test(given)) throw new Refusal('The path holds a control character. Percent-encode it')
  const path = given.replace(/^ +/, '')
  if (SCHEME.test(path) || path.startsWith('//')) {
    throw new Refusal('The path is an absolute URL or names a host. Send the path from the server\'s root, such as "/dog"')
  }
  const rooted = path.startsWith('/') ? path : `/${path}`
  const pathname = withoutQuery(rooted)
  if (pathname.includes('\\')) throw new Refusal('The path holds a backslash. Use "/" between segments, or "%5C" inside one')
  if (/\/(?:\.|%2e){1,2}(?:\/| *$)/i.test(pathname)) throw new Refusal('The path holds a dot segment ("." or ".."). Send the resolved path')
  const url = new URL(`http://host${rooted}`)
  return url.pathname + url.search
}

export function withoutQuery (target: string): string {
  const end = target.search(/[?#]/)
  return end === -1 ? target : target.slice(0, end)
}

/** The path of a request as its client spelt it. */
export function pathOf ({ originalUrl, host }: { originalUrl: string, host: string }): string {
  return withoutQuery(pathOnHost(originalUrl, host))
}

/** Starts a relative path from the directory of `base`. All else is left for `toTarget` to judge. */
export function resolvePath (path: string, base: string): string {
  if (path.startsWith('/') || SCHEME.test(path)) return path
  const from = withoutQuery(base)
  return (path.startsWith('?') ? from : from.slice(0, from.lastIndexOf('/') + 1)) + path
}

/** Cuts a URL on `host` down to its path, unresolved. Any other text comes back as it is. */
export function pathOnHost (url: string, host: string): string {
  const [, scheme = 'http:', authority, path] = /^(https?:)?\/\/([^/?#\\]*)(.*)$/is.exec(url) ?? []
  const canonical = (name: string): string => name.toLowerCase().replace(/s:$/i.test(scheme) ? /:443$/ : /:80$/, '')
  if (authority === undefined || canonical(authority) !== canonical(host)) return url
  return path?.startsWith('/') === true ? path : `/${path}`
}
