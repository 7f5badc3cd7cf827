import type { ResultErrorCode } from '../types/wire.js'
import { STATUS_OF, errorJson, type ResultErrorKind } from './errors.js'
import type { Scalar } from './json.js'

/** The parts of a sub-request that references can fill. */
export interface Content {
  path: string
  queryParams: Readonly<Record<string, Scalar | readonly Scalar[]>> | undefined
  headers: Readonly<Record<string, string>> | undefined
  /** `undefined` is no body. */
  body: unknown
  /** `auto` sends a string or a Buffer as it is and all else as JSON. */
  bodyAs: 'auto' | 'json' | 'base64'
}

/** A value to copy from another result. Both pointers are split into their keys. */
export interface Reference {
  readonly target: readonly ['path' | 'body' | 'params' | 'queryParams' | 'headers', ...string[]]
  readonly id: string
  readonly source: readonly ['body' | 'headers' | 'statusCode', ...string[]]
  /** The source as the client wrote it, for messages. */
  readonly label: string
  /** Follows a referenced path, as `/lines` does in OData's `$1/lines`. */
  readonly suffix: string
}

/** One record for each sub-request, which travels from decoding to encoding. */
export interface SubRequest extends Readonly<Content> {
  readonly index: number
  readonly id: string | undefined
  readonly method: string
  readonly dependsOn: readonly string[]
  readonly refs: readonly Reference[]
  readonly group: string | undefined
  /** `path` with references filled in. */
  sentPath: string
  result: Result | undefined
}

export interface Answered extends SubRequest {
  result: Result
}

export interface Result {
  readonly status: number
  readonly headers: Record<string, string>
  /** A Buffer only when the bytes are not UTF-8. */
  readonly body: string | Buffer
  /** The bytes it holds of `maxResponseBytes`. */
  readonly size: number
  readonly error: ResultErrorCode | undefined
  /** Its `set-cookie` lines, which never enter the JSON. */
  cookies: readonly string[]
  milliseconds: number
}

export const NONE: readonly never[] = []
export const JSON_TYPE = 'application/json; charset=utf-8'
export const TEXT_TYPE = 'text/plain; charset=utf-8'
export const BYTES_TYPE = 'application/octet-stream'

const READS = new Set(['GET', 'HEAD', 'OPTIONS', 'TRACE', 'QUERY'])

export function isWrite (sub: SubRequest): boolean {
  return !READS.has(sub.method)
}

/** The content type among a sub-request's own headers, whose names come in any case. */
export function contentTypeIn (headers: Content['headers'] = {}): string | undefined {
  return Object.entries(headers).find(([name]) => name.toLowerCase() === 'content-type')?.[1]
}

export function isFailure (result: Result): boolean {
  return result.status >= 400
}

/** A result that the plugin makes instead of the app. */
export function failure (kind: ResultErrorKind, message: string): Result {
  const status = STATUS_OF[kind]
  const code = `FST_MULTIPLEX_${kind}` as const
  return {
    status,
    headers: { 'content-type': JSON_TYPE },
    body: errorJson({ statusCode: status, code, message }),
    size: 0,
    error: code,
    cookies: NONE,
    milliseconds: 0
  }
}
