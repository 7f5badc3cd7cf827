// The browser modules share this file, so it imports only types.
import type { RefOptions } from '../../../types/wire.js'

/** These mean nothing to a URL parser, and a page writes them as they are. */
const PLAIN_SEPARATOR = /^[,;:|]$/

/** What fills a `{name}` in a path. A router tells "7,3" from "7%2C3", so the separator of a list stays. */
export function encodeSegment (text: string, { join = '', as }: RefOptions = {}): string {
  const encoded = encodeURIComponent(text)
  return as === undefined && PLAIN_SEPARATOR.test(join) ? encoded.replaceAll(encodeURIComponent(join), join) : encoded
}
