// The client shares this file, so it imports nothing.

/** The statuses that `fetch` follows. */
export function isRedirect (status: number): boolean {
  return [301, 302, 303, 307, 308].includes(status)
}
