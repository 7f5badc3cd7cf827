// The client shares this file, so it imports nothing.

/** From here on, a batch costs the server more than it saves. See "Large request bodies" in docs/benchmarks.md. */
export const LARGE_BODY_BYTES = 16_000
