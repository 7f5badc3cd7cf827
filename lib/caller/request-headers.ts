// The headers of a call: what it inherits from the batch, with its own on top.
import { validateHeaderName, validateHeaderValue, type IncomingHttpHeaders } from 'node:http'
import { Refusal, quote } from '../model/errors.js'
import { isPinned } from '../model/header-names.js'
import { HOP_BY_HOP, trimValue } from '../model/header-values.js'

/** They frame one transfer. Compression belongs to the batch as a whole. */
const TRANSPORT = new Set([...HOP_BY_HOP, 'content-length', 'accept-encoding', 'expect'])
const ENVELOPE = new Set([
  ...TRANSPORT, 'accept', 'range', 'idempotency-key', 'prefer',
  'if-match', 'if-none-match', 'if-modified-since', 'if-unmodified-since', 'if-range'
])

/** The headers of the batch that are about the caller, not about the envelope. */
export function inheritedHeaders (given: IncomingHttpHeaders): IncomingHttpHeaders {
  const headers: IncomingHttpHeaders = {}
  for (const name of Object.keys(given)) {
    if (given[name] === undefined || ENVELOPE.has(name) || name.startsWith('content-') || name.startsWith(':')) continue
    headers[name] = given[name]
  }
  if (headers.host === undefined && given[':authority'] !== undefined) headers.host = String(given[':authority'])
  // A copy has the compact layout that makes each sub-request's own copy cheap.
  return { ...headers }
}

/** Checks a sub-request's own headers, and gives them with lower-case names. */
export function ownHeaders (
  given: Readonly<Record<string, string>>, maySet: (name: string) => boolean
): Map<string, string> {
  const own = new Map<string, string>()
  for (const [spelt, value] of Object.entries(given)) {
    try {
      validateHeaderName(spelt)
      validateHeaderValue(spelt, value)
    } catch {
      throw new Refusal(`The header ${quote(spelt)} has a character that HTTP does not allow in its name or value`)
    }
    const name = spelt.toLowerCase()
    if (TRANSPORT.has(name)) continue
    if (!maySet(name)) throw mayNotSet(name)
    own.set(name, own.has(name) ? `${own.get(name)}, ${trimValue(value)}` : trimValue(value))
  }
  return own
}

function mayNotSet (name: string): Refusal {
  if (isPinned(name)) {
    const why = `The header ${quote(name)} is pinned to the batch's own, and "allowHeaders" cannot change that`
    return new Refusal(`${why}. Set it on the batch`)
  }
  const remedy = 'Set it on the batch, or list it in "allowHeaders" and not in "denyHeaders"'
  return new Refusal(`A sub-request may not set the header ${quote(name)}. ${remedy}`)
}

/** Counts as Node's parser does: names and values, without the punctuation. */
export function headerBytes (headers: IncomingHttpHeaders): number {
  let size = 0
  for (const name in headers) size += name.length + String(headers[name]).length
  return size
}
