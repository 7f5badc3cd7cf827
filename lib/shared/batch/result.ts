import { isUtf8 } from 'node:buffer'
import type { ResultErrorCode } from '../../../types/wire.js'
import { Refusal, STATUS_OF, errorJson, type ResultErrorKind } from './errors.js'
import { JSON_TYPE } from '../http/media-types.js'

/** The response to one sub-request. */
export interface Result {
  readonly status: number
  /** Results with equal headers may share them. */
  readonly headers: Readonly<Record<string, string>>
  /** As the route wrote it. */
  readonly body: string | Buffer
  /** The bytes of `body`. */
  readonly length: number
  /** Set when the plugin made this result instead of the app. */
  readonly error: ResultErrorCode | undefined
  /** Set on a 404 for which the router had no route. */
  readonly unrouted: true | undefined
  /** Its `clear-site-data` header, which acts on a browser even where CORS hides it from the page. */
  readonly clears: string | undefined
  /** Set when the server has undone the `content-encoding` of its body. */
  readonly decoded?: true
  /** Set on an error that has kept the status and the headers of a write. */
  readonly hasAppHeaders?: true
  /** The bytes that it holds of `maxResponseBytes`. */
  cost: number
  /** Its `set-cookie` lines, which never enter the response's body. */
  cookies: readonly string[]
  milliseconds: number
}

/** A result that the plugin makes instead of the app. */
export function failure (kind: ResultErrorKind, message: string, status: number = STATUS_OF[kind]): Result {
  const code = `FST_MULTIPLEX_${kind}` as const
  const body = errorJson({ statusCode: status, code, message })
  return {
    status,
    headers: { 'content-type': JSON_TYPE },
    body,
    length: Buffer.byteLength(body),
    error: code,
    unrouted: undefined,
    clears: undefined,
    cost: 0,
    cookies: [],
    milliseconds: 0
  }
}

/** The result of a `forEach`, whose elements have the bodies. */
export function emptyResult (status: number): Result {
  return { ...PENDING, status, headers: {}, body: '', length: 0, error: undefined }
}

/** The result of a sub-request that was never sent, because preparing it threw. */
export function refused (error: unknown): Result {
  return error instanceof Refusal ? failure(error.kind, error.message) : failure('INVALID_REQUEST', String(error))
}

export function notRun (reason: string): Result {
  return failure('NOT_RUN', `Not run, because ${reason}. It is safe to send again`)
}

/** Stands in until a sub-request is answered. */
export const PENDING: Result = Object.freeze(notRun('its turn has not come'))

/** The body as text, or as bytes when it is not UTF-8. */
export function textOrBytes ({ body }: Result): string | Buffer {
  if (typeof body === 'string') return body.toWellFormed()
  return isUtf8(body) ? body.toString() : body
}
