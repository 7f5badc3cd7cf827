import type { OutgoingHttpHeader } from 'node:http'

const SPACE = 32

/** What a method or the name of a header is made of (RFC 9110 §5.6.2). */
export const TOKEN = /^[\w!#$%&'*+.^`|~-]+$/
/** All but tabs, visible characters and Latin-1 (RFC 9110 §5.5). */
export const NOT_IN_VALUES = /[^\t\x20-\x7e\x80-\xff]/
/** Up to the next comma that is outside a quoted string (RFC 9110 §5.6.1 and §5.6.4). */
const LIST_ENTRY = /(?:[^,"]+|"(?:[^"\\]+|\\.)*"?)+/g

/** They describe one connection (RFC 9110 §7.6.1), so they cross a batch in neither direction. */
const HOP_BY_HOP = [
  'connection', 'keep-alive', 'proxy-authenticate', 'proxy-authorization', 'proxy-connection',
  'te', 'trailer', 'transfer-encoding', 'upgrade', 'http2-settings'
]
/** They frame the transfer of one request. Compression belongs to the batch as a whole. */
export const TRANSPORT = new Set([...HOP_BY_HOP, 'content-length', 'accept-encoding', 'expect'])
export const NOT_IN_RESULTS = new Set([...HOP_BY_HOP, 'date'])

/** HTTP strips spaces and tabs only; String.trim would take a no-break space too. */
export function trimValue (value: string): string {
  let start = 0
  let end = value.length
  while (start < end && value.charCodeAt(start) <= SPACE) start++
  while (end > start && value.charCodeAt(end - 1) <= SPACE) end--
  return value.slice(start, end)
}

/** The entries of a header whose value is a list with commas. */
export function entriesOf (value: OutgoingHttpHeader | undefined): string[] {
  return (String(value ?? '').match(LIST_ENTRY) ?? []).map(trimValue).filter((entry) => entry !== '')
}
