// The answer to one batch. It takes results as they come, and starts once: whole when the batch is over, or as a
// stream when its form allows that and no call that is still running is expected to set a cookie.
import { Readable } from 'node:stream'
import type { FastifyReply } from 'fastify'
import type { Order } from '../../../types/wire.js'
import type { Caller } from '../dispatch/caller.js'
import type { Batch, StreamedAnswer, WholeAnswer } from '../formats/format.js'
import { ORDER_HEADER } from '../../shared/http/header-names.js'
import type { Held } from '../engine/held.js'
import { isWrite } from '../../shared/http/methods.js'
import { bodyBytesOf, withElements, type SubRequest } from '../../shared/batch/sub-request.js'
import { CookieTally, cookiesSoFar, flagLateCookies, type AnswerCookies } from '../features/cookies/reply.js'
import { EarlyStart } from '../features/streaming/early-start.js'
import { noteLeaving, type HookSupport } from '../features/streaming/on-send.js'
import { payloadOf, type Payload } from './payload.js'
import { ResultStream, type Arrange } from '../features/streaming/result-stream.js'
import type { RouteHistory } from '../features/streaming/route-history.js'

/** Results up to this size keep their order among themselves. */
const SMALL_BYTES = 8000

export interface Job {
  readonly batch: Batch
  readonly order: Order
  readonly held: Held
  readonly caller: Pick<Caller, 'cookies' | 'log'>
  /** `undefined` when `earlyResults` is off. */
  readonly history: RouteHistory | undefined
  readonly hooks: HookSupport
  /** The `cookie` header of the batch. */
  readonly cookie: string | undefined
}

export class Answer {
  readonly #job: Job
  readonly #reply: FastifyReply
  readonly #cookies: CookieTally
  readonly #send: (payload: Payload) => void
  readonly #arrange: Arrange
  /** The results that wait for the answer to start. */
  readonly #ready: SubRequest[] = []
  readonly #early: EarlyStart | undefined
  #writesLeft: number
  #stream: ResultStream | undefined
  #sentCookies: AnswerCookies | undefined
  /** Set when the batch is over. */
  #duration: number | undefined
  /** Set when a hook has failed on a stream, and gets the results again in one piece. */
  #isSecondTry = false

  /** `send` is called once. */
  constructor (job: Job, reply: FastifyReply, send: (payload: Payload) => void) {
    const { batch: { subs, answer: form, smallFirst, isPreload }, order, history, hooks, cookie } = job
    this.#job = job
    this.#reply = reply
    this.#send = send
    this.#cookies = new CookieTally(cookie)
    this.#arrange = smallFirst === true && order === 'parallel' ? bySize : (results) => results
    this.#writesLeft = subs.filter(isWrite).length
    reply.header(ORDER_HEADER, order)

    const early = 'encode' in form ? form.early : undefined
    if (early !== undefined && history !== undefined && hooks.takeStreams) {
      const setsNoCookie = (call: SubRequest): boolean => history.setsNoCookie(call, this.#cookies, isPreload === true)
      this.#early = new EarlyStart(subs, setsNoCookie, () => this.#startStream(early))
    }
    this.#startIfAsked()
  }

  /** Takes final results. */
  add (subs: readonly SubRequest[]): void {
    const { history, order, caller, batch } = this.#job
    for (const sub of subs) {
      this.#cookies.add(sub)
      history?.learn(sub, order !== 'parallel' || sub.element !== undefined || sub.dependsOn.length > 0, this.#cookies)
      if (sub.element !== undefined && batch.isPreload !== true) continue
      if (sub.element === undefined && isWrite(sub)) this.#writesLeft--
      if (this.#stream === undefined) {
        this.#ready.push(sub)
        if (!this.#isSecondTry) this.#early?.noteReady(sub)
      } else {
        flagLateCookies(sub, this.#sentCookies, caller.log)
        this.#stream.add(sub)
      }
    }
    if (this.#stream === undefined) this.#startIfAsked()
  }

  /** Every sub-request has its result. */
  end (duration: number): void {
    const { batch: { answer: form, subs }, history } = this.#job
    this.#duration = duration
    this.#early?.cancel()
    if (!this.#cookies.isEmpty) history?.learnFromBatch(subs.flatMap(withElements))
    if (this.#stream === undefined && 'encode' in form) this.#sendWhole(form, duration)
    this.#stream?.finish(duration)
  }

  /** A client that has asked for a stream waits only for the cookies of the writes. */
  #startIfAsked (): void {
    const { answer: form } = this.#job.batch
    if (!('encode' in form) && this.#writesLeft === 0) this.#startStream(form)
  }

  #sendWhole (form: WholeAnswer, duration: number): void {
    const timing = `multiplex;dur=${duration}`
    const appsTiming = this.#reply.getHeader('server-timing')
    this.#takeCookies()
    this.#reply.headers({
      'content-type': form.type,
      'cache-control': 'no-store',
      totalduration: `${duration}`,
      'server-timing': appsTiming === undefined ? timing : [appsTiming, timing].flat().join(', ')
    })
    const { batch: { subs }, held, hooks } = this.#job
    const bodyBytes = subs.reduce((sum, sub) => sum + bodyBytesOf(sub), 0)
    const mayStream = hooks.takeStreams && !this.#isSecondTry
    this.#leave(payloadOf(form.encode(this.#arrange(subs), duration), bodyBytes, held, mayStream), false)
  }

  #startStream (form: StreamedAnswer): void {
    const reply = this.#reply
    this.#takeCookies()
    reply.headers({
      'content-type': form.type,
      // These two ask proxies not to hold results back.
      'cache-control': form.isCompressible ? 'no-store' : 'no-store, no-transform',
      'x-accel-buffering': 'no'
    })
    if (this.#ready.length === 0) reply.raw.once('pipe', () => reply.raw.flushHeaders())
    this.#stream = new ResultStream(form, this.#arrange)
    for (const sub of this.#ready) this.#stream.add(sub)
    this.#leave(this.#stream, form.isCompressible)
  }

  /** Before any result is encoded, because this flags those whose cookies do not fit. */
  #takeCookies (): void {
    this.#sentCookies = cookiesSoFar(this.#job.caller.cookies, this.#job.batch.tagsCookies)
  }

  #leave (payload: Payload, hasEarlyResults: boolean): void {
    const { batch: { answer: form }, hooks } = this.#job
    const fallback = payload instanceof Readable && 'encode' in form
      ? { stream: payload, sendWhole: () => this.#tryAgain(form) }
      : undefined
    const onPassed = this.#isSecondTry ? () => hooks.noteNoStreams(this.#reply.log) : undefined
    noteLeaving(this.#reply, { cookies: this.#sentCookies, hasEarlyResults, fallback, onPassed })
    if (this.#isSecondTry) this.#reply.code(200).send(payload)
    else this.#send(payload)
  }

  /** Nothing has reached the client yet, so the cookies that were late are in time again. */
  #tryAgain (form: WholeAnswer): void {
    this.#isSecondTry = true
    this.#stream?.destroy()
    this.#stream = undefined
    for (const call of this.#job.batch.subs.flatMap(withElements)) call.cookiesDropped = call.cookieLines = undefined
    this.#reply.removeHeader('x-accel-buffering')
    if (this.#duration !== undefined) this.#sendWhole(form, this.#duration)
  }
}

function bySize (subs: readonly SubRequest[]): readonly SubRequest[] {
  const rank = (sub: SubRequest): number => Math.max(bodyBytesOf(sub), SMALL_BYTES)
  if (subs.every((sub) => rank(sub) === SMALL_BYTES)) return subs
  return subs.toSorted((one, other) => rank(one) - rank(other))
}
