// One `set-cookie` line, as a browser reads it and decides whether to keep it (RFC 6265bis §5.6 and §5.7).
import { isIP } from 'node:net'
import { trimValue } from '../../../shared/http/header-values.js'
import type { SubRequest } from '../../../shared/batch/sub-request.js'
import type { Site } from './site.js'

const MAX_PAIR_BYTES = 4096
/** An attribute with a longer value is ignored. */
const MAX_ATTRIBUTE_BYTES = 1024
const WHOLE_NUMBER = /^[+-]?\d+$/
const TIME_OF_DAY = /\d:\d\d?:\d/
const PREFIX = /^__(secure|host-http|host|http)-/i

export interface Cookie {
  /** Two cookies with the same key are one, and the later replaces the earlier. */
  readonly key: string
  readonly name: string
  /** `name=value`, as a browser sends it back. */
  readonly pair: string
  readonly path: string
  readonly expires: number
  /** Whether the client keeps it for this host. If not, it is left to the client to refuse, and replaces nothing. */
  readonly isKept: boolean
  /** As the call gave it. */
  readonly line: string
  /** What the line needs to mean the same in the batch's own response; empty when it has a path. */
  readonly addedPath: string
  readonly setBy: SubRequest
}

type Attributes = ReadonlyMap<string, string>

/** `undefined` for a cookie whose path no line could express. */
export function parseCookie (line: string, requestPath: string, site: Site, setBy: SubRequest): Cookie | undefined {
  const [first = '', ...rest] = line.split(';')
  const [name, value] = first.includes('=') ? splitAtEquals(first) : ['', trimValue(first)]
  const attributes = new Map<string, string>()
  for (const [attribute, text] of rest.map(splitAtEquals)) {
    if (text.length <= MAX_ATTRIBUTE_BYTES) attributes.set(attribute.toLowerCase(), text)
  }

  const ownPath = attributes.get('path')
  const path = ownPath?.startsWith('/') === true ? ownPath : defaultPath(requestPath)
  if (path.length > MAX_ATTRIBUTE_BYTES) return undefined
  const domain = domainOf(attributes, site)
  const isKept = coversHost(domain, site) && (!site.inBrowser || browserKeeps(name, value, attributes, site))
  // A browser refuses a `__Host-` cookie without a path, so it must not be given one.
  const needsPath = path !== ownPath && (isKept || !PREFIX.test(name))
  return {
    key: JSON.stringify([name, domain, path, attributes.has('partitioned'), isKept]),
    name,
    pair: name === '' ? value : `${name}=${value}`,
    path,
    expires: expiryOf(attributes),
    isKept,
    line,
    addedPath: needsPath ? `; Path=${path}` : '',
    setBy
  }
}

export function nameOf (pair: string): string {
  return pair.includes('=') ? splitAtEquals(pair)[0] : ''
}

function splitAtEquals (text: string): [string, string] {
  const at = text.includes('=') ? text.indexOf('=') : text.length
  return [trimValue(text.slice(0, at)), trimValue(text.slice(at + 1))]
}

/** The directory of the call. The client chose it, so a ";" in it must not start an attribute. */
function defaultPath (requestPath: string): string {
  return requestPath.slice(0, Math.max(requestPath.lastIndexOf('/'), 1)).replaceAll(';', '%3B')
}

/** `undefined` for a cookie that belongs to the host alone. */
function domainOf (attributes: Attributes, { hostname }: Site): string | undefined {
  const given = attributes.get('domain')?.toLowerCase() ?? ''
  const domain = given.replace(/^\./, '')
  const hasNoSubdomains = !hostname.includes('.') || isIP(hostname) !== 0
  return given === '' || (hasNoSubdomains && domain === hostname) ? undefined : domain
}

function coversHost (domain: string | undefined, { hostname }: Site): boolean {
  return domain === undefined || (domain.includes('.') && isIP(hostname) === 0 && `.${hostname}`.endsWith(`.${domain}`))
}

function browserKeeps (name: string, value: string, attributes: Attributes, site: Site): boolean {
  const isSecure = attributes.has('secure')
  const crossesSites = attributes.get('samesite')?.toLowerCase() === 'none'
  const length = name.length + value.length
  if (length === 0 || length > MAX_PAIR_BYTES || `${name}${value}`.includes('\t')) return false
  // A cookie without a name could pass for one that has.
  if (name === '' && (value.includes('=') || PREFIX.test(value))) return false
  if (isSecure ? !site.isSecure : crossesSites || attributes.has('partitioned')) return false
  if (site.keepsOnlyPartitioned && !attributes.has('partitioned')) return false
  return (crossesSites || !site.isCrossSite) && fitsPrefix(name, attributes)
}

function fitsPrefix (name: string, attributes: Attributes): boolean {
  const prefix = PREFIX.exec(name)?.[1]?.toLowerCase()
  if (prefix === undefined) return true
  const isForHost = attributes.get('path') === '/' && !attributes.get('domain')
  if (prefix.startsWith('host') && !isForHost) return false
  return attributes.has('secure') && (!prefix.endsWith('http') || attributes.has('httponly'))
}

function expiryOf (attributes: Attributes): number {
  const maxAge = attributes.get('max-age') ?? ''
  if (WHOLE_NUMBER.test(maxAge)) return Date.now() + 1000 * Number(maxAge)
  const date = attributes.get('expires') ?? ''
  // A browser reads every date as GMT, and skips one that has no time of day.
  const expires = TIME_OF_DAY.test(date) ? Date.parse(`${date} GMT`) : NaN
  return Number.isNaN(expires) ? Infinity : expires
}
