// The record that each sub-request travels in, from decoding to encoding.
import type { Scalar } from './json.js'
import type { Result } from './result.js'

export type QueryParams = Readonly<Record<string, Scalar | readonly Scalar[]>>

/** The parts of a sub-request that references can fill. */
export interface Content {
  path: string
  queryParams: QueryParams | undefined
  headers: Readonly<Record<string, string>> | undefined
  /** `undefined` is no body. */
  body: unknown
  /** `auto` sends a string or a Buffer as it is and all else as JSON. */
  bodyAs: 'auto' | 'json' | 'base64'
}

/** The place in a sub-request that a reference fills. */
export type Target =
  | { readonly part: 'path' }
  | { readonly part: 'body', readonly keys: readonly string[] }
  | { readonly part: 'params' | 'queryParams' | 'headers', readonly name: string }

/** A value in another sub-request's result. */
export interface Source {
  readonly id: string
  /** A JSON Pointer into the result, split into its keys, such as `['body', 'id']`. */
  readonly keys: readonly string[]
  /** As the client wrote it, for messages. */
  readonly label: string
}

export interface Reference {
  readonly target: Target
  readonly source: Source
  /** Follows a referenced path, as `/lines` does in OData's `$1/lines`. */
  readonly suffix?: string
}

export interface SubRequest extends Readonly<Content> {
  readonly index: number
  readonly id: string | undefined
  readonly method: string
  /** Includes the ids that its references name. */
  readonly dependsOn: readonly string[]
  readonly refs: readonly Reference[]
  readonly group: string | undefined
  /** `path` with references filled in. */
  sentPath: string
  /** `PENDING` until it is answered. */
  result: Result
  /** Set when its cookies could not go into the headers of the answer. */
  cookiesDropped: true | undefined
}

export const NONE: readonly never[] = []

const READS = new Set(['GET', 'HEAD', 'OPTIONS', 'TRACE', 'QUERY'])

export function isWrite ({ method }: { method: string }): boolean {
  return !READS.has(method)
}

/** The content type among a sub-request's own headers, whose names come in any case. */
export function contentTypeIn (headers: Content['headers'] = {}): string | undefined {
  return Object.entries(headers).find(([name]) => name.toLowerCase() === 'content-type')?.[1]
}
