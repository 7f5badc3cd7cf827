// One call on its way through the app. A dispatcher hands the call to Fastify and reports the response here,
// so limits, aborts and the making of the result are the same on both. An exchange settles once, and ignores
// whatever comes later.
import type { OutgoingHttpHeaders, ServerResponse } from 'node:http'
import type { FastifyReply, FastifyRequest } from 'fastify'
import type { MultiplexContext } from '../../types/fastify.js'
import type { ResultErrorKind } from '../model/errors.js'
import { failure, notRun, type Result } from '../model/result.js'
import { isWrite } from '../model/methods.js'
import type { Batch, Call, Done } from './call.js'
import { Collector, type Chunk } from './collector.js'
import { HandlerWatch } from './handler-watch.js'
import { hangUp, onEnd } from './hang-up.js'
import { readHead, type ResponseHead } from './response-head.js'
import { SubSocket } from './socket.js'

const NOTHING = Buffer.alloc(0)
const UNJUDGED = 'The app answered before the plugin\'s guard saw the call. ' +
  'Call it directly, or register the plugin before the hook or middleware that answered'

export class Exchange {
  readonly call: Call
  readonly batch: Batch
  readonly socket: SubSocket
  /** Only a member of a group has one. */
  readonly handler: HandlerWatch | undefined
  /** Known once the guard has seen the call. */
  request: FastifyRequest | undefined
  /** The value of `request.multiplex`, made on first use. */
  context: MultiplexContext | undefined
  /** Tells a dispatcher that has no response of its own when one turns up. */
  onAttach: ((response: ServerResponse, exchange: Exchange) => void) | undefined
  /** Whether its logger carries the batch's id yet. */
  logged = false
  /** Noted at the start, because `reply.callNotFound()` makes any request read as one without a route. */
  hasRoute = true
  /** Whether the guard knows that no route has it, and that nothing else has carried it out. */
  unrouted = false
  settled = false
  readonly #done: Done
  readonly #body: Collector
  readonly #startedAt = performance.now()
  #response: ServerResponse | undefined
  #head: ResponseHead | undefined
  /** Whether the head is paid for. */
  #keepsHead = false
  #cut = false

  constructor (call: Call, batch: Batch, done: Done) {
    this.call = call
    this.batch = batch
    this.socket = new SubSocket(batch.connection, this)
    this.handler = call.attempt === undefined ? undefined : new HandlerWatch()
    this.#done = done
    this.#body = new Collector(batch.budget, this)
  }

  /** Unlike `headersSent`, which @fastify/express redefines, this cannot be wrong. */
  get hasHead (): boolean {
    return this.#head !== undefined
  }

  /** The guard has met the call. */
  enter (request: FastifyRequest, reply: FastifyReply): void {
    this.request = request
    this.hasRoute = !request.is404
    this.handler?.watch(request, reply)
    this.attach(reply.raw)
  }

  /** Gives the exchange the means to hang up on the app. */
  attach (response: ServerResponse): void {
    if (this.#response !== undefined) return
    this.#response = response
    this.onAttach?.(response, this)
    if (this.#cut) this.#hangUp(response)
  }

  head (status: number, headers: OutgoingHttpHeaders): void {
    const head = readHead(status, headers, this.call)
    this.#head = head
    if (this.request === undefined) this.#judgeUnguarded(status, headers)
    this.#keepsHead = !this.settled && this.batch.budget.take(this.#body, head.cost)
  }

  /** Returns false when the producer should pause for a turn of the event loop. */
  write (chunk: Buffer): boolean {
    return !this.settled && this.#body.add(this.#hasBody() ? chunk : NOTHING)
  }

  end (last: Chunk = ''): void {
    this.#responseEnded()
    if (this.settled || this.#head === undefined) return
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
      unrouted: (status === 404 && this.unrouted) || undefined,
      clears: headers['clear-site-data'],
      cost: cost + size,
      cookies,
      milliseconds: 0
    })
  }

  /** Answers for the app, which never got to the handler. */
  refuse (result: Result): void {
    if (!this.settled) this.#settle(result)
  }

  shuttingDown (): void {
    this.refuse(notRun('the server is shutting down'))
    this.#responseEnded()
  }

  abort (reason: string): void {
    this.#fail('TIMEOUT', `Aborted, because ${reason}. It may have taken effect, so check before you send it again`)
  }

  tooLarge (): void {
    const why = `the batch's responses would pass "maxResponseBytes" (${this.batch.budget.limit})`
    this.#fail('RESPONSE_TOO_LARGE', `The handler ran, but ${why}. Call this route directly`)
  }

  /** The app gave its response up. */
  broken (): void {
    if (this.settled) return
    this.#fail('RESPONSE_BROKEN', 'The handler ran, but its response broke off before the end. See the server\'s log')
    this.#responseEnded()
  }

  /** An answer that went round the guard may be an excluded route's, so only Fastify's own refusals pass. */
  #judgeUnguarded (status: number, headers: OutgoingHttpHeaders): void {
    if (status === 503 && headers.connection === 'close') return this.shuttingDown()
    if (this.call.purpose !== 'call' || isRouterRefusal(status, this.call.target)) return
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

  #fail (kind: ResultErrorKind, message: string): void {
    if (this.settled) return
    this.#cut = true
    this.#body.discard()
    const result = failure(kind, message)
    if (this.#head !== undefined && this.#keepsHead) {
      // Alone, the client would have had the cookies with the headers.
      result.cookies = this.#head.cookies
      result.cost = result.cookies.length > 0 ? this.#head.cost : 0
      this.batch.budget.giveBack(this.#head.cost - result.cost)
    }
    this.#settle(result)
    this.handler?.responseCut()
    this.socket.destroy()
    if (this.#response !== undefined) this.#hangUp(this.#response)
  }

  #settle (result: Result): void {
    this.settled = true
    result.milliseconds = Math.round(performance.now() - this.#startedAt)
    // Later, so that the next sub-request does not start on the stack of this one's handler.
    process.nextTick(Exchange.#deliver, this, result)
  }

  static #deliver (exchange: Exchange, result: Result): void {
    // Node closes a request when its response is over, and handlers clean up on that.
    if (!exchange.#cut) exchange.#response?.req.emit('close')
    exchange.#done(result)
  }

  #hangUp (response: ServerResponse): void {
    if (response.writableEnded) return this.#responseEnded()
    const answered = response.headersSent ? undefined : this.batch.onAbandoned()
    onEnd(response, () => {
      answered?.()
      this.#responseEnded()
    })
    hangUp(response, this.request)
  }
}

/** The router answers by itself for a path that it cannot decode, and for a parameter that is too long. */
function isRouterRefusal (status: number, target: string): boolean {
  if (status !== 400) return status === 414
  try {
    decodeURI(target)
    return false
  } catch {
    return true
  }
}
