import { validateHeaderName, validateHeaderValue, type IncomingHttpHeaders, type OutgoingHttpHeaders } from 'node:http'
import type { FastifyRequest } from 'fastify'
import { Refusal, quote } from '../errors.js'
import { PINNED } from '../header-names.js'
import type { Settings } from '../options.js'
import { NONE, type Content } from '../sub-request.js'

const HOP_BY_HOP = [
  'connection', 'keep-alive', 'proxy-authenticate', 'proxy-authorization', 'proxy-connection',
  'te', 'trailer', 'transfer-encoding', 'upgrade', 'http2-settings'
]
/** They frame one transfer. Compression belongs to the batch as a whole. */
const TRANSPORT = new Set([...HOP_BY_HOP, 'content-length', 'accept-encoding', 'expect'])
const ENVELOPE = new Set([
  ...TRANSPORT, 'accept', 'range', 'idempotency-key', 'prefer',
  'if-match', 'if-none-match', 'if-modified-since', 'if-unmodified-since', 'if-range'
])
const NOT_IN_RESULTS = new Set([...HOP_BY_HOP, 'date'])

/** The headers of the batch that are about the caller, not about the envelope. */
export function inheritedHeaders (batch: FastifyRequest): IncomingHttpHeaders {
  const given = batch.raw.headers
  const headers: IncomingHttpHeaders = {}
  for (const name of Object.keys(given)) {
    if (given[name] === undefined || ENVELOPE.has(name) || name.startsWith('content-') || name.startsWith(':')) continue
    headers[name] = given[name]
  }
  if (headers.host === undefined && given[':authority'] !== undefined) headers.host = String(given[':authority'])
  // A copy has the compact layout that makes each sub-request's own copy cheap.
  return { ...headers }
}

/** Checks a sub-request's own headers and lays them over the inherited ones. */
export function setOwnHeaders (headers: IncomingHttpHeaders, own: NonNullable<Content['headers']>, maySet: Settings['maySet']): void {
  const seen = new Set<string>()
  for (const [given, value] of Object.entries(own)) {
    try {
      validateHeaderName(given)
      validateHeaderValue(given, value)
    } catch {
      throw new Refusal(`The header ${quote(given)} has a character that HTTP does not allow in its name or value`)
    }
    const name = given.toLowerCase()
    if (TRANSPORT.has(name)) continue
    if (!maySet(name)) {
      throw new Refusal(PINNED.test(name)
        ? `The header ${quote(name)} is pinned to the batch's own, and "allowHeaders" cannot change that. Set it on the batch`
        : `A sub-request may not set the header ${quote(name)}. Set it on the batch, or list it in "allowHeaders" and not in "denyHeaders"`)
    }
    headers[name] = seen.has(name) ? `${headers[name]}, ${trim(value)}` : trim(value)
    seen.add(name)
  }
}

/** Counts as Node's parser does: names and values, without the punctuation. */
export function headerBytes (headers: IncomingHttpHeaders): number {
  let size = 0
  for (const name in headers) size += name.length + String(headers[name]).length
  return size
}

export interface ResponseHead {
  readonly headers: Record<string, string>
  readonly cookies: readonly string[]
  /** The declared length of the body; NaN when there is none. */
  readonly length: number
}

/** Sorts a response's headers into what its result shows and what it must not. */
export function responseHead (given: OutgoingHttpHeaders, method: string): ResponseHead {
  const headers: Record<string, string> = {}
  let cookies: readonly string[] = NONE
  let length = NaN
  for (const key in given) {
    const name = key.toLowerCase()
    const value = given[key]
    if (name === 'content-length' && method !== 'HEAD') length = Number(value)
    else if (name === 'set-cookie') cookies = [value].flat().map(String)
    else if (!NOT_IN_RESULTS.has(name)) headers[name] = trim(Array.isArray(value) ? value.join(', ') : String(value))
  }
  return { headers, cookies, length }
}

/** HTTP strips spaces and tabs only; String.trim would take a no-break space too. */
function trim (value: string): string {
  let start = 0
  let end = value.length
  while (start < end && value.charCodeAt(start) <= 32) start++
  while (end > start && value.charCodeAt(end - 1) <= 32) end--
  return value.slice(start, end)
}
