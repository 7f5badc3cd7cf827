export type HeaderList = Readonly<Record<string, string>>

/** One HTTP request to the origin that the user named. */
export interface RecordedCall {
  readonly method: string
  /** The path and the query, percent-encoded. */
  readonly target: string
  /** With lower-case names. */
  readonly headers: HeaderList
  readonly body?: Buffer
  readonly recorded?: Recorded
}

/** What a HAR says about a call. */
export interface Recorded {
  /** In milliseconds, on the clock of the file. */
  readonly start: number
  readonly end: number
  readonly status: number | undefined
  /** The headers by which the browser's cache asked for a 304. */
  readonly conditions: HeaderList
}

export interface ReceivedResponse {
  readonly status: number
  /** Without `set-cookie`. */
  readonly headers: HeaderList
  readonly cookies: readonly string[]
  readonly body: Buffer
}

export const TOO_MANY_REQUESTS = 429
/** A call that takes longer is waiting for news. */
export const LONG_POLL_MS = 10_000

export function pickHeaders (headers: HeaderList, keeps: (name: string) => boolean): HeaderList {
  return Object.fromEntries(Object.entries(headers).filter(([name]) => keeps(name)))
}
