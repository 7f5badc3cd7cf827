export type HeaderList = Readonly<Record<string, string>>

/** One HTTP request to the origin that the user named. */
export interface Call {
  readonly method: string
  /** The path and the query, percent-encoded. */
  readonly target: string
  /** With lower-case names. */
  readonly headers: HeaderList
  readonly body: Buffer | undefined
}

export interface Answer {
  readonly status: number
  readonly headers: HeaderList
  readonly body: Buffer
}
