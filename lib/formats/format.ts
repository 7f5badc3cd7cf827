import type { TSchema } from '@sinclair/typebox'
import type { FastifyRequest } from 'fastify'
import type { OnError, Order } from '../../types/wire.js'
import type { CodedError } from '../model/errors.js'
import type { SubRequest } from '../model/sub-request.js'

export interface Batch {
  readonly subs: SubRequest[]
  readonly order: Order | undefined
  readonly onError: OnError
}

/** A way to write batches and their answers. It knows nothing of how they run. */
export interface Format {
  /** The route's schema, for validation and for API docs. */
  readonly schema: { summary: string, description: string, body: TSchema, querystring?: TSchema, response: object }
  /** A dependency has succeeded when its status is below this. */
  readonly successBelow: number
  /** Throws when the body or the query does not fit its schema. */
  check: (body: unknown, query: unknown, maxRequests: number) => void
  /** Takes a body that has passed `check`, and the path that it was posted to. */
  decode: (body: unknown, request: FastifyRequest, path: string) => Batch
  wantsStream: (request: FastifyRequest) => boolean
  encode: (subs: readonly SubRequest[]) => string
  /** More headers for the answer. */
  readonly headers: Readonly<Record<string, string>>
  /** The body for a refused batch, where the format has a shape of its own for it. */
  encodeError?: (error: CodedError) => string
}
