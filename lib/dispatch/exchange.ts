import type { IncomingHttpHeaders, IncomingMessage, OutgoingHttpHeaders, ServerResponse } from 'node:http'
import type { FastifyRequest } from 'fastify'
import type { MultiplexContext } from '../../types/fastify.js'
import { createContext, type Attempt } from './attempt.js'
import type { ResultErrorKind } from '../errors.js'
import { failure, type Result, type SubRequest } from '../sub-request.js'
import type { Caller } from './caller.js'
import { Collector, type Chunk } from './collector.js'
import { responseHead, type ResponseHead } from './headers.js'
import { SubSocket } from './socket.js'

/** A sub-request that has passed every check, as it goes to the app. */
export interface Call {
  readonly sub: SubRequest
  readonly target: string
  readonly headers: IncomingHttpHeaders
  readonly payload: Buffer | undefined
  readonly attempt: Attempt | undefined
  readonly startedAt: number
  readonly done: (result: Result) => void
}

/** Hands the call to the app, and reports the response to the exchange. */
export type Dispatcher = (exchange: Exchange) => void

const NOTHING = Buffer.alloc(0)

/**
 * One call on its way through the app. Limits, aborts and the making of the result live here,
 * so that both dispatchers share them. It settles once, and ignores whatever comes later.
 */
export class Exchange {
  readonly caller: Caller
  readonly call: Call
  readonly socket: SubSocket
  /** Known once the guard has seen the sub-request. */
  request: FastifyRequest | undefined
  /** Tells a dispatcher that has no response of its own when one turns up. */
  onAttach: ((response: ServerResponse, exchange: Exchange) => void) | undefined
  /** Whether its logger carries the batch's id yet. */
  logged = false
  settled = false
  readonly #body: Collector
  #context: MultiplexContext | undefined
  #response: ServerResponse | undefined
  #status = 0
  #head: ResponseHead | undefined
  #cut = false

  constructor (caller: Caller, call: Call) {
    this.caller = caller
    this.call = call
    this.socket = new SubSocket(caller.connection, this)
    this.#body = new Collector(caller.budget, this)
  }

  get context (): MultiplexContext {
    return (this.#context ??= createContext(this.caller.parent, this.call.sub, this.call.attempt))
  }

  /** Unlike `headersSent`, which @fastify/express redefines, this cannot be wrong. */
  get hasHead (): boolean {
    return this.#head !== undefined
  }

  /** Gives the exchange the means to hang up on the app. */
  attach (response: ServerResponse): void {
    if (this.#response !== undefined) return
    this.#response = response
    this.onAttach?.(response, this)
    if (this.#cut) this.#hangUp(response)
  }

  head (status: number, headers: OutgoingHttpHeaders): void {
    // A closing Fastify answers by itself, before any hook.
    if (status === 503 && this.request === undefined && headers.connection === 'close') this.shuttingDown()
    this.#status = status
    this.#head = responseHead(headers, this.call.sub.method)
  }

  /** Returns false when the producer should pause for a turn of the event loop. */
  write (chunk: Buffer): boolean {
    return !this.settled && this.#body.add(this.#hasBody() ? chunk : NOTHING)
  }

  end (last: Chunk = ''): void {
    if (this.settled) return
    const { headers, cookies, length } = this.#head as ResponseHead
    const hasBody = this.#hasBody()
    const body = this.#body.finish(hasBody ? last : '', length)
    if (body === undefined) return
    const { size } = this.#body
    if (hasBody && size < length) return this.broken()
    this.#settle({ status: this.#status, headers, body, size, error: undefined, cookies, milliseconds: 0 })
  }

  /** Answers for the app, which never got to the handler. */
  refuse (kind: ResultErrorKind, message: string): Result {
    const result = failure(kind, message)
    if (!this.settled) this.#settle(result)
    return result
  }

  shuttingDown (): void {
    this.refuse('NOT_RUN', 'Not run, because the server is shutting down. It is safe to send again')
  }

  abort (reason: string): void {
    this.#fail('TIMEOUT', `Aborted, because ${reason}. It may have taken effect, so check before you send it again`)
  }

  tooLarge (): void {
    const limit = this.caller.settings.maxResponseBytes
    this.#fail('RESPONSE_TOO_LARGE', `The handler ran, but the batch's responses would pass "maxResponseBytes" (${limit}). Call this route directly`)
  }

  broken (): void {
    this.#fail('RESPONSE_BROKEN', 'The handler ran, but its response broke off before the end. See the server\'s log')
  }

  #hasBody (): boolean {
    return this.#status !== 204 && this.#status !== 304 && this.call.sub.method !== 'HEAD'
  }

  #fail (kind: ResultErrorKind, message: string): void {
    if (this.settled) return
    this.#cut = true
    this.#body.discard()
    const result = failure(kind, message)
    // Alone, the client would have had these with the headers.
    if (this.#head !== undefined) result.cookies = this.#head.cookies
    this.#settle(result)
    this.socket.destroy()
    if (this.#response !== undefined) this.#hangUp(this.#response)
  }

  #settle (result: Result): void {
    this.settled = true
    result.milliseconds = Math.round(performance.now() - this.call.startedAt)
    // Later, so that the next sub-request does not start on the stack of this one's handler.
    process.nextTick(Exchange.#deliver, this, result)
  }

  static #deliver (exchange: Exchange, result: Result): void {
    // Node closes a request when its response is over, and handlers clean up on that.
    if (!exchange.#cut) exchange.#response?.req.emit('close')
    exchange.caller.receive(exchange, result)
  }

  /** Does to the request and the response what Node does when a client goes away. */
  #hangUp (response: ServerResponse): void {
    if (response.writableEnded) return
    const raw: IncomingMessage = response.req
    raw.aborted = true
    if (!response.headersSent) this.caller.shutdown.awaitHandler(response)
    // A stream that the handler sends later is released only if the response reads as closed.
    Object.defineProperty(response, 'closed', { value: true })
    response.destroy()
    // Fastify makes the signal on first use. Made now, it is aborted for a handler that looks later.
    if (this.request !== undefined) Reflect.get(this.request, 'signal')
    process.nextTick(() => {
      raw.emit('aborted')
      raw.emit('close')
    })
  }
}
