import type { MultiplexSubRequest, OnError, Order } from './wire.js'

// It exists only as a type.
declare const PATHS: unique symbol

/** How one call went. */
export interface CallReport {
  /** Its body may have been read. */
  readonly request: Request
  readonly way: 'batched' | 'direct' | 'preloaded'
  /** Why it went direct, or how it differs from a preloaded call that it nearly matches. */
  readonly reason: string | undefined
  /** `undefined` when it rejected. */
  readonly status: number | undefined
  /** From the call until it resolved or rejected. */
  readonly milliseconds: number
}

export interface MultiplexFetchOptions {
  /**
   * The batch route. Outside a browser it must be absolute, and relative calls resolve against it.
   * @default '/multiplex'
   */
  endpoint?: string | URL
  /**
   * How long a batch waits for more calls, from its first.
   * @default calls of the same tick are sent together, and are debounced only where connections are scarce
   */
  windowMs?: number
  /**
   * The most calls in one batch. A full batch is sent at once.
   * @default 100
   */
  maxRequests?: number
  /**
   * The most UTF-8 bytes in one batch. A larger call goes direct.
   * @default 1048576
   */
  maxBytes?: number
  /**
   * The ordering policy to ask for.
   * @default the server's
   */
  order?: Order
  /**
   * `true` always streams the results, and `false` resolves each call with the slowest of its batch.
   * @default the server sends a result early wherever that is expected to cost no cookie
   */
  stream?: boolean
  /**
   * `false` asks for JSON, for a runtime that passes each response through a string, as CapacitorHttp does.
   * @default true
   */
  frames?: boolean
  /**
   * Sends identical reads of one window once. Each caller gets a `Response` of its own.
   * @default false
   */
  dedupe?: boolean
  /** Told once about each call, when it resolves or rejects. If it throws, the call is not harmed. */
  onCall?: (report: CallReport) => void
  /**
   * The server's `allowHeaders`. Calls that differ only in these headers can share a batch.
   * @default []
   */
  allowHeaders?: readonly string[] | '*'
  /**
   * `false` sends a call directly.
   * @default all are batched
   */
  shouldBatch?: (request: Request) => boolean
  /**
   * Sends the batches and the direct calls.
   * @default the global fetch
   */
  fetch?: typeof fetch
}

export interface BatchOptions {
  /**
   * The ordering policy to ask for.
   * @default the client's
   */
  order?: Order
  /**
   * With `stop`, nothing starts after a failure.
   * @default 'continue'
   */
  onError?: OnError
  /** Aborts the whole batch. */
  signal?: AbortSignal | null
  /** Headers of the batch itself, which its sub-requests inherit. */
  headers?: RequestInit['headers']
  /** As for `fetch`. */
  credentials?: 'include' | 'omit' | 'same-origin'
  /**
   * Runs all calls in one transaction.
   * @default false
   */
  atomic?: boolean
}

/** The response to one sub-request of `fetch.batch`. */
export interface BatchResponse extends Response {
  /** For a `forEach`, the response for each element. */
  readonly results?: Response[]
  /** The batch was not run, and this is the response that it got. */
  readonly turnedAway?: boolean
}

/** Carries the `paths` of an OpenAPI document to `chain` and `preload`. */
export interface WithPaths<Paths> {
  readonly [PATHS]?: Paths
}

/** A `fetch` that batches by itself. */
export interface MultiplexFetch<Paths = unknown> extends WithPaths<Paths> {
  (input: string | URL | Request, init?: RequestInit): Promise<Response>
  /** Sends what is queued now. Resolves when those batches are over, and never rejects. */
  flush: () => Promise<void>
  /** Sends one explicit batch, never split, and resolves to a `Response` for each sub-request. */
  batch: <Slots extends readonly unknown[] | []>(
    // Only the length is inferred, so that a misspelt field is still an error.
    subRequests: { readonly [Index in keyof Slots]: MultiplexSubRequest },
    options?: BatchOptions
  ) => Promise<{ -readonly [Index in keyof Slots]: BatchResponse }>
}
