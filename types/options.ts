import type { FastifyRequest, FastifySchema, MultiplexTransaction, RouteShorthandOptions } from 'fastify'
import type { Order, ResultErrorCode } from './wire.js'

/** Options for the batch route itself, less the ones that the plugin sets. */
export interface MultiplexRouteOptions extends Omit<
  RouteShorthandOptions,
  | 'handler' | 'schema' | 'bodyLimit' | 'handlerTimeout'
  | 'validatorCompiler' | 'serializerCompiler' | 'attachValidation'
> {
  /** Metadata such as `tags` and `security`. */
  schema?: Omit<FastifySchema, 'body' | 'querystring' | 'params' | 'headers' | 'response'>
}

/**
 * Opens a transaction and calls `run` with its handle. It must commit when `run`
 * resolves, roll back when it rejects, and settle only after that.
 */
export type MultiplexTransactionRunner = (
  run: (transaction?: MultiplexTransaction) => Promise<void>,
  request: FastifyRequest
) => unknown

/** The call that `aroundCall` wraps, or that `onResult` is told of. */
export interface MultiplexCall {
  /** The batch's own request. */
  readonly parent: FastifyRequest
  /** The position of the sub-request in the batch. */
  readonly index: number
  /** The id that the client gave it, if any. */
  readonly id: string | undefined
  /** In upper case. */
  readonly method: string
  /** As the client wrote it, with references filled in. */
  readonly path: string
  /** Its place in its `forEach`. */
  readonly element?: number | undefined
}

export interface MultiplexCallOutcome {
  readonly statusCode: number
  /** Set when the plugin made the result instead of the app. */
  readonly error: ResultErrorCode | undefined
  readonly timeInMillis: number
}

/** Must call `run` before it returns, or before its promise settles. The promise of `run` never rejects. */
export type MultiplexAroundCall = (run: () => Promise<MultiplexCallOutcome>, call: MultiplexCall) => unknown

export type MultiplexOnResult = (result: MultiplexCallOutcome, call: MultiplexCall) => unknown

export interface MultiplexOptions {
  /**
   * Where batches are posted, below Fastify's `prefix`.
   * @default '/multiplex'
   */
  path?: string
  /**
   * What a proxy in front strips from every path. With `/api`, the public `/api/dog` is the app's `/dog`.
   * @default nothing is stripped
   */
  publicPrefix?: string
  /**
   * The ordering policy of a batch that names none.
   * @default 'parallel'
   */
  order?: Order
  /**
   * The most sub-requests of one batch in flight.
   * @default Infinity
   */
  concurrency?: number
  /**
   * The most calls in one batch, those of a `forEach` included. A function is asked once for each batch, after the
   * app's hooks.
   * @default 100
   */
  maxRequests?: number | ((request: FastifyRequest) => number)
  /**
   * The most bytes in one batch, with all that its references copy.
   * @default the server's bodyLimit
   */
  bodyLimit?: number
  /**
   * The most bytes in all responses of one batch.
   * @default 16777216
   */
  maxResponseBytes?: number
  /**
   * The most that all batches of the server hold at once. Beyond it, a new batch gets a 503.
   * @default a quarter of the heap's limit, and at least enough for one full batch
   */
  maxHeldBytes?: number
  /**
   * Milliseconds for the whole batch. Finished results are kept.
   * @default 30000
   */
  timeout?: number
  /**
   * Whether results may be sent before their batch is over, for a client that leaves that choice to the server.
   * @default true
   */
  earlyResults?: boolean
  /**
   * Asked about each sub-request once it is routed. `false` refuses it.
   * @default all are allowed
   */
  allow?: (request: FastifyRequest) => boolean | Promise<boolean>
  /**
   * More headers that a sub-request may set. `'*'` allows all but the pinned ones.
   * @default []
   */
  allowHeaders?: readonly string[] | '*'
  /**
   * Headers that a sub-request may not set. Outranks `allowHeaders`.
   * @default []
   */
  denyHeaders?: readonly string[]
  /** Hooks, `config`, `logLevel` and schema metadata for the batch route itself. */
  routeOptions?: MultiplexRouteOptions
  /** Wraps each call, for tracing and metrics. The call runs in the async context in which `run` is called. */
  aroundCall?: MultiplexAroundCall
  /** Told once of each call, with the result that the client is given. What it throws is logged. */
  onResult?: MultiplexOnResult
  /** Runs each atomicity group. Without it, a batch with a group is refused. */
  transaction?: MultiplexTransactionRunner
  /**
   * How sub-requests reach the app: `fastify.inject()`, or the faster `fastify.routing()`.
   * @default 'inject'
   */
  dispatch?: 'inject' | 'routing'
  /**
   * Adds a route for OData batches, in JSON or multipart, at `/$batch` or the given path.
   * @default false
   */
  odata?: boolean | { path?: string }
}
