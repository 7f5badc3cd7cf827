// The wire format. The client shares this file, so it imports nothing.

/** When the sub-requests of a batch run. */
export type Order = 'parallel' | 'sequential' | 'writes-before-reads'

/** Whether sub-requests still start after one has failed. */
export type OnError = 'continue' | 'stop'

export type QueryValue = string | number | boolean

/** The place in a sub-request that a reference fills, as a JSON Pointer. */
export type RefTarget =
  | '/path'
  | '/body'
  | `/body/${string}`
  | `/params/${string}`
  | `/queryParams/${string}`
  | `/headers/${string}`

/** One result of a `forEach`, or each. */
type Results = `results/${number | '*'}`
type BodyPointer = 'body' | `body/${string}`
type ResultPointer = 'statusCode' | BodyPointer | `headers/${string}`

/** With `forEach`, the element or a part of it. */
export type ElementSource = '#' | `#/${string}`

/** The id of another sub-request, `#`, and a JSON Pointer into its result. Or an element. */
export type RefSource = `${string}#/${ResultPointer | `${Results}/${ResultPointer}`}` | ElementSource

/** A list in the body of another result, or the results of another `forEach`. */
export type ListSource = `${string}#/${'results' | BodyPointer | `${Results}/${BodyPointer}`}`

/** How the value of a reference is written, in this order. */
export interface RefOptions {
  /** Keeps the first of each value of a list. */
  unique?: boolean
  /** Makes one string of a list, with this between its values. */
  join?: string
  /** Writes the value as JSON text. */
  as?: 'json'
}

/** One call in a batch. `null` in an optional field means absent. */
export interface MultiplexSubRequest {
  /** Path and query from the server's root. */
  path: string
  /**
   * Any method the app supports, in any letter case.
   * @default 'GET'
   */
  method?: string | null
  /** Appended to the query that `path` has. */
  queryParams?: Readonly<Record<string, QueryValue | readonly QueryValue[]>> | null
  /** Set on top of the headers inherited from the batch. */
  headers?: Readonly<Record<string, string>> | null
  /** A string is sent byte for byte, any other value as JSON. */
  body?: unknown
  /** Says that `body` holds bytes. */
  bodyEncoding?: 'base64' | null
  /** Unique in the batch, without `#`. Echoed in the result. */
  id?: string | null
  /** Ids and group names that must succeed first. */
  dependsOn?: readonly string[] | null
  /** Values to copy in from other results. Each implies a dependency. */
  refs?: Readonly<Partial<Record<RefTarget, RefSource>>> | null
  /** By the target in `refs`. Under `/forEach`, `unique` applies to that list. */
  refOptions?: Readonly<Partial<Record<RefTarget | '/forEach', RefOptions>>> | null
  /** Adjacent sub-requests with the same name run in one transaction. */
  atomicityGroup?: string | null
  /** Runs it once for each element of that list. */
  forEach?: ListSource | null
  /** On a `forEach` of reads, runs identical calls once. Each element still has a result. */
  distinct?: boolean | null
  /** Statuses from the app that count as a success, such as `[404, 409]`. */
  okStatus?: readonly number[] | null
  /** Leaves the body out of a result that has succeeded. References still read it. */
  omitBody?: boolean | null
}

/** Why the plugin made a result instead of the app. */
export type ResultErrorCode = `FST_MULTIPLEX_${
  | 'INVALID_REQUEST'
  | 'BATCH_TOO_LARGE'
  | 'BUSY'
  | 'NOT_ALLOWED'
  | 'DEPENDENCY_FAILED'
  | 'NOT_RUN'
  | 'ROLLED_BACK'
  | 'TRANSACTION_FAILED'
  | 'TIMEOUT'
  | 'RESPONSE_TOO_LARGE'
  | 'RESPONSE_BROKEN'
  | 'RESPONSE_HIDDEN'}`

/** The response to one sub-request. */
export interface MultiplexResult {
  /** Present when the sub-request had one. */
  id?: string
  /** In upper case. */
  requestMethod: string
  /** The path as sent, with references filled in. */
  requestPath: string
  /** The HTTP status, as a string. */
  statusCode: string
  /** The body as the route wrote it; `''` when empty. */
  body: string
  /** Present when the body is not UTF-8. */
  bodyEncoding?: 'base64'
  /** With lower-case names, and without hop-by-hop headers, `date` and `set-cookie`. */
  headers: Record<string, string>
  /** Whole milliseconds, without the wait for its turn. */
  timeInMillis: number
  /** Present when the plugin made this result. */
  error?: ResultErrorCode
  /** On a 404 for which the router had no route. Another server of that origin may own the path. */
  unrouted?: true
  /** Its cookies could not go into the headers of the response, as when a stream had started. */
  cookiesDropped?: true
  /** With tagged cookies, the places of its own among the tagged lines, where a tag had no room to name it. */
  cookieLines?: number[]
  /** The server has undone the `content-encoding` of its body, because the client asked for that. */
  decoded?: true
  /** The sub-request has `omitBody`, and succeeded. */
  bodyOmitted?: true
  /** For a `forEach`, the result of each element. */
  results?: MultiplexResult[]
}

/** A line of a streamed response. */
export interface MultiplexStreamedResult extends MultiplexResult {
  /** The position of the sub-request in the batch. */
  index: number
}

/** The line that starts a frame. */
export interface MultiplexFrame
  extends Omit<MultiplexStreamedResult, 'requestMethod' | 'requestPath' | 'body' | 'bodyEncoding' | 'results'> {
  /** Present when references have changed the path. */
  requestPath?: string
  /** Present when references have filled any of them. */
  queryParams?: MultiplexSubRequest['queryParams']
  /** Its place in a `forEach`, for a result that travels apart from the others. */
  element?: number
  /** For a `forEach`, whose bytes are the bodies of these, in order. */
  results?: MultiplexFrame[]
  /** The bytes that follow the line. */
  length: number
}

/** The last line of a streamed response. Without it the stream was truncated. */
export interface MultiplexStreamEnd {
  totalDuration: number
}
