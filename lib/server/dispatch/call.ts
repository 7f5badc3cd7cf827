// What an exchange is handed.
import type { IncomingHttpHeaders, IncomingMessage } from 'node:http'
import type { FastifyRequest } from 'fastify'
import type { MultiplexOptions } from '../../../types/options.js'
import type { Attempt } from '../features/transactions/attempt.js'
import type { Result } from '../../shared/batch/result.js'
import { labelOf, type SubRequest } from '../../shared/batch/sub-request.js'
import type { ResponseBudget } from './response-budget.js'
import type { Connection } from './connection.js'
import type { HeadReader } from './response-head.js'

/** A request that has passed every check, as it goes to the app. */
export interface AppRequest {
  /**
   * - `call`: the sub-request itself.
   * - `preflight`: the CORS question that a browser would ask before it.
   * - `probe`: an empty batch that the guard answers, to see what the app's onSend hooks add.
   */
  readonly purpose: 'call' | 'preflight' | 'probe'
  readonly sub: SubRequest
  readonly attempt: Attempt | undefined
  readonly method: string
  readonly target: string
  readonly headers: IncomingHttpHeaders
  readonly payload: Buffer | undefined
}

/** What the calls of one batch share. */
export interface BatchScope {
  readonly parent: FastifyRequest
  readonly connection: Connection
  readonly budget: ResponseBudget
  readonly heads: HeadReader
  readonly allow: MultiplexOptions['allow']
  /** Whether a response that the guard has not seen can only be the router's own, such as a refusal of the URL. */
  readonly isFromRouter: (raw: IncomingMessage | undefined) => boolean
  /** Notes a handler that is still at work after its call was aborted. Call the returned function when it responds. */
  readonly onAbandoned: () => () => void
}

export type Done = (result: Result) => void

/** For a sub-request that would otherwise get the batch's own request id. */
export function ownRequestId (parent: FastifyRequest, sub: SubRequest): string {
  return `${parent.id}.${labelOf(sub)}`
}
