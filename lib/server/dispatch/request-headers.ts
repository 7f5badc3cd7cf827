// The headers of a call: what it inherits from the batch, with its own on top.
import type { IncomingHttpHeaders } from 'node:http'
import { Refusal, quote } from '../../shared/batch/errors.js'
import { isPinned } from '../../shared/http/header-names.js'
import { NOT_IN_VALUES, TOKEN, TRANSPORT, trimValue } from '../../shared/http/header-values.js'
import { headTooLarge } from '../../shared/http/path.js'

const ENVELOPE = new Set([
  ...TRANSPORT, 'accept', 'range', 'idempotency-key', 'prefer',
  'if-match', 'if-none-match', 'if-modified-since', 'if-unmodified-since', 'if-range'
])

export interface HeaderRules {
  readonly maySet: (header: string) => boolean
  readonly maxHeaderSize: number
}

/** The headers of the batch that are about the caller, not about the envelope. */
export function inheritedHeaders (given: IncomingHttpHeaders): IncomingHttpHeaders {
  const headers: IncomingHttpHeaders = {}
  for (const name in given) {
    const value = given[name]
    if (value === undefined || ENVELOPE.has(name) || name.startsWith('content-') || name.startsWith(':')) continue
    headers[name] = value
  }
  if (headers.host === undefined && given[':authority'] !== undefined) headers.host = String(given[':authority'])
  return headers
}

/** Checks a sub-request's own headers, and sets them in `headers`. Returns the bytes that they add. */
export function setOwnHeaders (
  headers: IncomingHttpHeaders, given: Readonly<Record<string, string>>, { maySet, maxHeaderSize }: HeaderRules
): number {
  let added = 0
  // Names that differ in letter case are one header.
  const seen = new Set<string>()
  for (const spelt of Object.keys(given)) {
    const value = String(given[spelt])
    if (!TOKEN.test(spelt) || NOT_IN_VALUES.test(value)) {
      throw new Refusal(`The header ${quote(spelt)} has a character that HTTP does not allow in its name or value`)
    }
    const name = spelt.toLowerCase()
    if (TRANSPORT.has(name)) continue
    if (!maySet(name)) throw mayNotSet(name)
    const joined = seen.has(name) ? `${headers[name]}, ${trimValue(value)}` : trimValue(value)
    seen.add(name)
    added += setHeader(headers, name, joined)
    if (added > maxHeaderSize) throw headTooLarge(maxHeaderSize)
  }
  return added
}

/** Returns the bytes that the change adds. */
export function setHeader (headers: IncomingHttpHeaders, name: string, value: string): number {
  const before = Object.hasOwn(headers, name) ? name.length + String(headers[name]).length : 0
  headers[name] = value
  return name.length + value.length - before
}

/** The lower-case names of the headers that a sub-request has set itself. */
export function ownNames (given: Readonly<Record<string, string>>): string[] {
  return Object.keys(given).map((name) => name.toLowerCase()).filter((name) => !TRANSPORT.has(name))
}

function mayNotSet (name: string): Refusal {
  const why = isPinned(name) ? 'is pinned to the batch\'s own' : 'may not be set by a sub-request'
  return new Refusal(`The header ${quote(name)} ${why}. Set it on the batch`)
}

/** Counts as Node's parser does: names and values, without the punctuation. */
export function headerBytes (headers: IncomingHttpHeaders): number {
  let size = 0
  for (const name in headers) size += name.length + String(headers[name]).length
  return size
}
