// The client shares this file, so it imports nothing.

/** From here on, a batch costs the server more than it saves. See `bodies` in bench/README.md. */
export const LARGE_BODY_BYTES = 16_000
/** Over HTTP/1.1, a browser opens this many connections to a server. */
export const MAX_CONNECTIONS = 6
/** Finds `maxRequests` in the plugin's own 413. */
export const NAMED_LIMIT = /maxRequests\W+is (\d+)/
