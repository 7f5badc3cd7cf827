import { STATUS_CODES } from 'node:http'
import { inspect } from 'node:util'

/** Every error of the plugin, with its HTTP status. A test holds this against docs/errors.md. */
export const STATUS_OF = {
  INVALID_BATCH: 400,
  BATCH_TOO_LARGE: 413,
  ISOLATION_UNSUPPORTED: 412,
  BUSY: 503,
  INVALID_REQUEST: 400,
  NOT_ALLOWED: 403,
  DEPENDENCY_FAILED: 424,
  NOT_RUN: 503,
  ROLLED_BACK: 424,
  TRANSACTION_FAILED: 500,
  TIMEOUT: 504,
  RESPONSE_TOO_LARGE: 502,
  RESPONSE_BROKEN: 502,
  RESPONSE_HIDDEN: 502,
  INVALID_OPTION: undefined
} as const

export type ErrorKind = keyof typeof STATUS_OF
export const NEVER_IN_A_RESULT = ['INVALID_BATCH', 'ISOLATION_UNSUPPORTED', 'INVALID_OPTION'] as const
export type ResultErrorKind = Exclude<ErrorKind, typeof NEVER_IN_A_RESULT[number]>

export class MultiplexError extends Error {
  override readonly name = 'FastifyError'
  readonly code: `FST_MULTIPLEX_${ErrorKind}`
  readonly statusCode: number | undefined

  constructor (kind: ErrorKind, message: string) {
    super(message)
    this.code = `FST_MULTIPLEX_${kind}`
    this.statusCode = STATUS_OF[kind]
  }
}

/** Fails one sub-request before it is sent, and leaves the rest of the batch alone. */
export class Refusal extends Error {
  readonly kind: ResultErrorKind

  constructor (message: string, kind: ResultErrorKind = 'INVALID_REQUEST') {
    super(message)
    this.kind = kind
  }
}

/** Refuses the whole batch. */
export function invalidBatch (message: string): MultiplexError {
  return new MultiplexError('INVALID_BATCH', message)
}

/** Refuses the whole batch for one field of one sub-request. */
export function invalidField (index: number, field: string, problem: string): MultiplexError {
  return invalidBatch(`Sub-request at index ${index}: ${quote(field)} ${problem}`)
}

export function invalidOption (name: string, expected: string, value: unknown): MultiplexError {
  const got = inspect(value, { depth: 1, breakLength: Infinity })
  return new MultiplexError('INVALID_OPTION', `fastify-multiplex: option "${name}" must be ${expected}; got ${got}`)
}

export interface CodedError {
  readonly statusCode?: number
  readonly code?: string
  readonly message: string
}

/** An error as a response body, in the shape of Fastify's own. */
export function errorJson ({ statusCode, code, message }: CodedError): string {
  return JSON.stringify({ statusCode, code, error: STATUS_CODES[Number(statusCode)], message })
}

/** A client's text, cut short so that it cannot swell a message or a log. */
export function quote (text: string): string {
  return JSON.stringify(text.length > 80 ? `${text.slice(0, 80)}…` : text)
}
