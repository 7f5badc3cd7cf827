// The client shares this file, so it imports nothing.

/** A header's text has a character for each byte, and `fetch` reads the bytes of a `location` as UTF-8. */
export function decodeLocation (header: string): string {
  return header.replace(/[\x80-\xff]+/g, (bytes) => {
    try {
      return decodeURIComponent(bytes.replace(/./g, (byte) => `%${byte.charCodeAt(0).toString(16)}`))
    } catch {
      return bytes
    }
  })
}
