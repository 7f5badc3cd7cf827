// Acts for the client of one batch. It builds each call with that client's headers and connection, and sends it
// through the interceptors into the app.
import { AsyncResource } from 'node:async_hooks'
import type { IncomingHttpHeaders } from 'node:http'
import { failure, notRun, refused, type Result } from '../../shared/batch/result.js'
import type { Content, SubRequest } from '../../shared/batch/sub-request.js'
import { isWrite } from '../../shared/http/methods.js'
import type { MemoryLease } from '../engine/memory-lease.js'
import type { Sender } from '../engine/sender.js'
import type { Attempt } from '../features/transactions/attempt.js'
import { BatchLog } from './batch-log.js'
import { ResponseBudget } from './response-budget.js'
import { CallBuilder, type BuiltCall, type CallRules } from './call-builder.js'
import type { BatchScope, AppRequest, Done } from './call.js'
import { Connection } from './connection.js'
import { Exchange } from './exchange.js'
import type { Interceptor, Next } from './interceptor.js'
import { inheritedHeaders } from './request-headers.js'
import { HeadReader } from './response-head.js'

/** What all batches of one registration share. */
export interface CallerOptions extends CallRules, Pick<BatchScope, 'allow' | 'isFromRouter'> {
  readonly maxResponseBytes: number
  /** Hands a call to the app, and reports the response to its exchange. */
  readonly dispatch: (exchange: Exchange) => void
}

/** The batch that the calls come from. */
export interface ParentRequest extends Pick<BatchScope, 'parent' | 'onAbandoned'> {
  /** As they arrived. */
  readonly headers: IncomingHttpHeaders
  readonly lease: MemoryLease
}

export class Caller implements Sender {
  readonly log: BatchLog
  readonly batch: BatchScope
  /** The headers that each call starts with. */
  readonly inherited: IncomingHttpHeaders
  readonly #dispatch: CallerOptions['dispatch']
  readonly #builder: CallBuilder
  /** An exchange gives up its place when it ends. A Set that fills and empties so often costs more. */
  readonly #running: Array<Exchange | undefined> = []
  #interceptors: readonly Interceptor[] = []
  /** Set by `intercept`. */
  #sendThroughAll!: Next
  #abortedBecause: string | undefined

  constructor (options: CallerOptions, { parent, headers, lease, onAbandoned }: ParentRequest) {
    const { allow, isFromRouter, maxResponseBytes } = options
    const connection = new Connection(parent.socket)
    const budget = new ResponseBudget(maxResponseBytes, lease)
    this.log = new BatchLog(parent.log)
    this.batch = { parent, connection, budget, heads: new HeadReader(), allow, isFromRouter, onAbandoned }
    this.inherited = inheritedHeaders(headers)
    this.#dispatch = options.dispatch
    this.#builder = new CallBuilder(options, parent, this.inherited)
  }

  /** Call it once, before any call is sent. The first is the outermost. */
  intercept (interceptors: readonly Interceptor[]): void {
    this.#interceptors = interceptors
    this.#sendThroughAll = interceptors.reduceRight<Next>(
      (next, interceptor) => (call, done) => interceptor.send(call, done, next),
      (call, done) => this.#exchange(call, done)
    )
  }

  send (sub: SubRequest, content: Content, attempt: Attempt | undefined, done: Done): void {
    let call: BuiltCall
    try {
      call = this.#builder.build(sub, content, attempt)
    } catch (error) {
      return done(refused(error))
    }
    this.#sendThroughAll(call, done)
  }

  /** For a request of the plugin's own. It has no body, meets no interceptor, and the client never sees its result. */
  async ask (request: Omit<AppRequest, 'attempt' | 'payload'>): Promise<Result> {
    const call = { ...request, attempt: undefined, payload: undefined }
    const result = await new Promise<Result>((resolve) => this.#exchange(call, resolve))
    this.giveBack(result.cost)
    return result
  }

  repeat (result: Result): Result {
    const cost = Math.max(result.cost, result.length)
    let repeated: Result = { ...result, cost }
    const overflow = (why: string): void => { repeated = failure('RESPONSE_TOO_LARGE', `Left out, because ${why}`) }
    this.batch.budget.take({ size: 0, isWrite: false, overflow }, cost)
    return repeated
  }

  abort (reason: string, attempt?: Attempt): void {
    if (attempt === undefined) this.#abortedBecause = reason
    for (const interceptor of this.#interceptors) interceptor.abort?.(reason, attempt)
    for (const exchange of this.#running) {
      if (attempt === undefined || exchange?.call.attempt === attempt) exchange?.abort(reason)
    }
  }

  abortReads (reason: string): void {
    for (const exchange of this.#running) {
      if (exchange !== undefined && !isWrite(exchange.call)) exchange.abort(reason)
    }
  }

  giveBack (bytes: number): void {
    this.batch.budget.giveBack(bytes)
  }

  #exchange (call: AppRequest, done: Done): void {
    // A call that an interceptor has held back may find its batch or its transaction over.
    if (this.#abortedBecause !== undefined) return done(notRun(this.#abortedBecause))
    if (call.attempt?.open === false) return done(notRun('its transaction had ended'))

    const place = this.#running.length
    const exchange = new Exchange(call, this.batch, (result) => {
      this.#running[place] = undefined
      done(result)
    })
    this.#running.push(exchange)
    try {
      // A context of its own, so that a hook's AsyncLocalStorage.enterWith() cannot reach its neighbours.
      new AsyncResource('fastify-multiplex').runInAsyncScope(this.#dispatch, undefined, exchange)
    } catch (err) {
      this.log.write('error', { err, index: call.sub.index }, 'the app threw while it routed a sub-request')
      exchange.broken()
    }
  }
}
