import type { TSchema } from '@sinclair/typebox'
import type { FastifyRequest } from 'fastify'
import type { OnError, Order } from '../../types/wire.js'
import type { Answered, SubRequest } from '../sub-request.js'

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
  check: (part: string | undefined, data: unknown, maxRequests: number) => void
  /** Takes a body that has passed `check`. */
  decode: (body: unknown, request: FastifyRequest) => Batch
  wantsStream: (request: FastifyRequest) => boolean
  encode: (subs: readonly Answered[]) => string
  /** More headers for the answer. */
  readonly headers: Readonly<Record<string, string>>
  /** The body for a refused batch, where the format has a shape of its own for it. */
  encodeError?: (error: { statusCode?: number, code: string, message: string }) => string
}
