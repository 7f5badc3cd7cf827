// One call on its way through the app. A dispatcher hands the call to Fastify and reports the response here,
// so limits, aborts and the making of the result are the same on all. Its usual life is `attach`, `enter`, `head`,
// any `write`, and `end`. `refuse`, `abort`, `tooLarge` or `broken` end it early. It settles once, and ignores
// whatever comes later.
import type { OutgoingHttpHeaders, ServerResponse } from 'node:http'
import { performance } from 'node:perf_hooks'
import type { FastifyReply, FastifyRequest } from 'fastify'
import type { MultiplexContext } from '../../../types/fastify.js'
import type { ResultErrorKind } from '../../shared/batch/errors.js'
import { failure, notRun, type Result } from '../../shared/batch/result.js'
import { isWrite } from '../../shared/http/methods.js'
import type { BatchScope, AppRequest, Done } from './call.js'
import { Collector, type Chunk } from './collector.js'
import type { HandlerWatch } from '../features/transactions/handler-watch.js'
import { hangUp, onEnd } from './hang-up.js'
import { abortListenerOf } from './internals.js'
import { withoutBodyHeaders, type ResponseHead } from './response-head.js'
import { SecureSubSocket } from './secure-socket.js'
import { SubSocket } from './socket.js'

const NOTHING = Buffer.alloc(0)
const UNJUDGED = 'The app answered before the plugin\'s guard saw the call. ' +
  'Call it directly, or register the plugin before the hook or middleware that answered'

export class Exchange {
  readonly call: AppRequest
  readonly batch: BatchScope
  readonly socket: SubSocket
  /** Only a member of a group has one. */
  readonly handler: HandlerWatch | undefined
  readonly #done: Done
  readonly #body: Collector
  readonly #startedAt = performance.now()
  /** Known once the guard has seen the call. */
  #request: FastifyRequest | undefined
  #response: ServerResponse | undefined
  #onAttach: ((response: ServerResponse, exchange: Exchange) => void) | undefined
  #context: MultiplexContext | undefined
  #head: ResponseHead | undefined
  /** Noted at the start, because `reply.callNotFound()` makes any request read as one without a route. */
  #hasRoute = true
  /** Whether no route has it, and nothing else has carried it out. */
  #isUnrouted = false
  #isRequestClosed = false
  /** The head, if it has fitted the budget. */
  #paidHead: ResponseHead | undefined
  #isCut = false
  #isSettled = false

  constructor (call: AppRequest, batch: BatchScope, done: Done) {
    this.call = call
    this.batch = batch
    const Socket = batch.connection.tls === undefined ? SubSocket : SecureSubSocket
    this.socket = new Socket(batch.connection, this)
    this.handler = call.attempt?.watchHandler()
    this.#done = done
    this.#body = new Collector(batch.budget, this, isWrite(call))
  }

  get isSettled (): boolean {
    return this.#isSettled
  }

  get hasEntered (): boolean {
    return this.#request !== undefined
  }

  /** Unlike `headersSent`, which @fastify/express redefines, this cannot be wrong. */
  get hasHead (): boolean {
    return this.#head !== undefined
  }

  /** Made on first use. In a WeakMap, it would keep its whole batch in memory until a full collection. */
  context (create: (exchange: Exchange) => MultiplexContext): MultiplexContext {
    this.#context ??= create(this)
    return this.#context
  }

  /** For a dispatcher that has no response of its own until the guard meets the call. */
  whenAttached (listener: (response: ServerResponse, exchange: Exchange) => void): void {
    this.#onAttach = listener
  }

  /** Gives the exchange the means to hang up on the app. */
  attach (response: ServerResponse): void {
    if (this.#response !== undefined) return
    this.#response = response
    this.#onAttach?.(response, this)
    if (this.#isCut) this.#hangUp(response)
  }

  /** The guard has met the call. */
  enter (request: FastifyRequest, reply: FastifyReply): void {
    if (!this.hasEntered) this.handler?.watch(request, reply)
    this.#request = request
    this.#hasRoute = !request.is404
    this.#isUnrouted = request.is404 && !isWrite(this.call)
    this.attach(reply.raw)
  }

  /** Middleware may carry out a write that has no route. It has not, if that write gets this far. */
  reachedNotFoundHandler (): void {
    if (!this.#hasRoute) this.#isUnrouted = true
  }

  /** Fastify would take the `close` for an abort, so its listener is not told. Only the guard can find that one. */
  bodyWasRead (): void {
    if (this.#request === undefined) return
    const { raw } = this.#request
    const abort = raw.listenerCount('close') > 0 ? abortListenerOf(this.#request) : undefined
    if (abort !== undefined) raw.off('close', abort)
    this.#closeRequest()
    if (abort !== undefined) raw.on('close', abort)
  }

  /** Its body has been read, or its response is over. Handlers clean up on that. */
  #closeRequest (): void {
    if (this.#isRequestClosed || this.#isCut) return
    this.#isRequestClosed = true
    this.#response?.req.emit('close')
  }

  /** Its socket has been silent for too long. Returns whether the app has asked to hear of that. */
  timedOut (): boolean {
    return this.#response?.emit('timeout', this.socket) === true
  }

  /** `isRepeat` is for a dispatcher that has asked the batch's `HeadReader` already. */
  head (status: number, headers: OutgoingHttpHeaders, isRepeat?: boolean): void {
    const head = this.batch.heads.read(status, headers, this.call, isRepeat)
    this.#head = head
    if (this.#request === undefined) this.#judgeUnguarded(status, headers)
    if (!this.#isSettled && this.batch.budget.take(this.#body, head.cost)) this.#paidHead = head
  }

  /** Returns false when the producer should pause for a turn of the event loop. */
  write (chunk: Buffer): boolean {
    this.socket.noteWrite()
    return !this.#isSettled && this.#body.add(this.#hasBody() ? chunk : NOTHING)
  }

  end (last: Chunk = ''): void {
    this.#responseEnded()
    if (this.#isSettled || this.#head === undefined) return
    const { status, headers, cookies, length: declared, cost } = this.#head
    const hasBody = this.#hasBody()
    let body = this.#body.finish(hasBody ? last : '')
    if (body === undefined) return
    const { size } = this.#body
    if (hasBody && size < declared) return this.broken()
    // A client stops reading at the declared length.
    if (size > declared) body = Buffer.from(body).subarray(0, declared)
    const length = size > declared ? body.length : size
    this.#settle({
      status,
      headers,
      body,
      length,
      error: undefined,
      unrouted: (status === 404 && this.#isUnrouted) || undefined,
      clears: headers['clear-site-data'],
      cost: cost + size,
      cookies,
      milliseconds: 0
    })
  }

  /** Answers for the app, which never got to the handler. */
  refuse (result: Result): void {
    if (!this.#isSettled) this.#settle(result)
  }

  shuttingDown (): void {
    this.refuse(notRun('the server is shutting down'))
    this.#responseEnded()
  }

  abort (reason: string): void {
    this.#fail('TIMEOUT', `Aborted, because ${reason}. It may have taken effect, so check before you send it again`)
  }

  tooLarge (why: string): void {
    const { attempt } = this.call
    const kind = 'RESPONSE_TOO_LARGE'
    if (!isWrite(this.call)) return this.#fail(kind, `The handler ran, but ${why}. Call this route directly`)
    // A member that was cut off may not have done all its work, so it fails its group.
    if (attempt !== undefined) return this.#fail(kind, `Its group is rolled back, because ${why}`)

    const result = failure(kind, `The write ran and has this status. Its body is lost: ${why}`, this.#head?.status)
    const head = this.#paidHead
    if (head === undefined) return this.#cutOff(result)
    const headers = { ...withoutBodyHeaders(head.headers), ...result.headers }
    this.#cutOff({ ...result, headers, hasAppHeaders: true, cookies: head.cookies, cost: head.cost })
  }

  /** The app gave its response up. */
  broken (): void {
    if (this.#isSettled) return
    this.#fail('RESPONSE_BROKEN', 'The handler ran, but its response broke off before the end. See the server\'s log')
    this.#responseEnded()
  }

  /** A response that went round the guard may be an excluded route's, so only the router's own pass. */
  #judgeUnguarded (status: number, headers: OutgoingHttpHeaders): void {
    if (status === 503 && headers.connection === 'close') return this.shuttingDown()
    if (this.call.purpose !== 'call' || this.batch.isFromRouter(this.#response?.req)) return
    // Middleware may have carried a write out, so the client must not send that again.
    this.#fail(isWrite(this.call) ? 'RESPONSE_HIDDEN' : 'NOT_ALLOWED', UNJUDGED)
  }

  #responseEnded (): void {
    this.handler?.responseEnded()
  }

  #hasBody (): boolean {
    const status = this.#head?.status
    return status !== 204 && status !== 304 && this.call.method !== 'HEAD'
  }

  /** Alone, the client would have got the cookies with the headers, so the error keeps them. */
  #fail (kind: ResultErrorKind, message: string): void {
    const { cookies = [], cost = 0 } = this.#paidHead ?? {}
    this.#cutOff({ ...failure(kind, message), cookies, cost: cookies.length > 0 ? cost : 0 })
  }

  /** Settles with `result` in place of the app's response, and hangs up on the app. */
  #cutOff (result: Result): void {
    if (this.#isSettled) return
    this.#isCut = true
    this.#body.discard()
    this.batch.budget.giveBack((this.#paidHead?.cost ?? 0) - result.cost)
    this.#settle(result)
    this.handler?.responseCut()
    this.socket.destroy()
    if (this.#response !== undefined) this.#hangUp(this.#response)
  }

  #settle (result: Result): void {
    this.#isSettled = true
    this.socket.noteOver()
    result.milliseconds = Math.round(performance.now() - this.#startedAt)
    // Later, so that the next sub-request does not start on the stack of this one's handler.
    process.nextTick(Exchange.#deliver, this, result)
  }

  static #deliver (exchange: Exchange, result: Result): void {
    exchange.#closeRequest()
    exchange.#done(result)
  }

  #hangUp (response: ServerResponse): void {
    if (response.writableEnded) return this.#responseEnded()
    const onResponded = response.headersSent ? undefined : this.batch.onAbandoned()
    onEnd(response, () => {
      onResponded?.()
      this.#responseEnded()
    })
    hangUp(response, this.#request)
  }
}
