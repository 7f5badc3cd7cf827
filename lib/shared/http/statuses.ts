// The client shares this file, so it imports nothing.

/** The statuses that `fetch` follows. */
export function isRedirect (status: number): boolean {
  return [301, 302, 303, 307, 308].includes(status)
}

/** A `Response` with one of these takes no body. */
export const WITHOUT_BODY = [204, 205, 304]
/** No batch route has answered, so nothing ran. */
export const NO_ENDPOINT = [404, 405, 501]
