// The answer to one batch. It takes results as they come, and starts once: whole when the batch is over, or as a
// stream when its form allows that and no call that is still running is expected to set a cookie.
import type { FastifyReply } from 'fastify'
import type { Order } from '../../types/wire.js'
import type { Caller } from '../caller/caller.js'
import type { Batch, StreamedAnswer, WholeAnswer } from '../formats/format.js'
import { ORDER_HEADER } from '../model/header-names.js'
import type { Held } from '../model/held.js'
import { isWrite } from '../model/methods.js'
import { bodyBytesOf, type SubRequest } from '../model/sub-request.js'
import { cookiesSoFar, flagLateCookies, type AnswerCookies } from './cookies.js'
import { EarlyStart } from './early-start.js'
import { noteLeaving } from './hooks.js'
import { payloadOf, type Payload } from './payload.js'
import { ResultStream, type Arrange } from './result-stream.js'
import type { RouteHistory } from './route-history.js'

/** Results up to this size keep their order among themselves. */
const SMALL_BYTES = 8000

export interface Job {
  readonly batch: Batch
  readonly order: Order
  readonly held: Held
  readonly caller: Pick<Caller, 'cookies' | 'log'>
  /** `undefined` when `earlyResults` is off. */
  readonly history: RouteHistory | undefined
}

export class Answer {
  readonly #job: Job
  readonly #reply: FastifyReply
  readonly #send: (payload: Payload) => void
  readonly #arrange: Arrange
  /** The results that wait for the answer to start. */
  readonly #ready: SubRequest[] = []
  readonly #early: EarlyStart | undefined
  #writesLeft: number
  #stream: ResultStream | undefined
  #sentCookies: AnswerCookies | undefined

  /** `send` is called once. */
  constructor (job: Job, reply: FastifyReply, send: (payload: Payload) => void) {
    const { batch: { subs, answer: form, smallFirst, isPreload }, order, history } = job
    this.#job = job
    this.#reply = reply
    this.#send = send
    this.#arrange = smallFirst === true && order === 'parallel' ? bySize : (results) => results
    this.#writesLeft = subs.filter(isWrite).length
    reply.header(ORDER_HEADER, order)

    const early = 'encode' in form ? form.early : undefined
    if (early !== undefined && history !== undefined) {
      const isQuiet = (call: SubRequest): boolean => history.isQuiet(call, { unlessKnown: isPreload })
      this.#early = new EarlyStart(subs, isQuiet, () => this.#startStream(early))
    }
    this.#startIfAsked()
  }

  /** Takes final results. */
  add (subs: readonly SubRequest[]): void {
    const { history, order, caller, batch } = this.#job
    for (const sub of subs) {
      history?.learn(sub, order !== 'parallel' || sub.element !== undefined || sub.dependsOn.length > 0)
      if (sub.element !== undefined && batch.isPreload !== true) continue
      if (sub.element === undefined && isWrite(sub)) this.#writesLeft--
      if (this.#stream === undefined) {
        this.#ready.push(sub)
        this.#early?.noteReady(sub)
      } else {
        flagLateCookies(sub, this.#sentCookies, caller.log)
        this.#stream.add(sub)
      }
    }
    if (this.#stream === undefined) this.#startIfAsked()
  }

  /** Every sub-request has its result. */
  end (duration: number): void {
    const { answer: form } = this.#job.batch
    this.#early?.cancel()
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
    this.#takeCookies(false)
    this.#reply.headers({
      'content-type': form.type,
      'cache-control': 'no-store',
      totalduration: `${duration}`,
      'server-timing': appsTiming === undefined ? timing : [appsTiming, timing].flat().join(', ')
    })
    const { batch: { subs }, held } = this.#job
    const bodyBytes = subs.reduce((sum, sub) => sum + bodyBytesOf(sub), 0)
    this.#send(payloadOf(form.encode(this.#arrange(subs), duration), bodyBytes, held))
  }

  #startStream (form: StreamedAnswer): void {
    const reply = this.#reply
    this.#takeCookies(form.isCompressible)
    reply.headers({
      'content-type': form.type,
      // These two ask proxies not to hold results back.
      'cache-control': form.isCompressible ? 'no-store' : 'no-store, no-transform',
      'x-accel-buffering': 'no'
    })
    if (this.#ready.length === 0) reply.raw.once('pipe', () => reply.raw.flushHeaders())
    this.#stream = new ResultStream(form, this.#arrange)
    for (const sub of this.#ready) this.#stream.add(sub)
    this.#send(this.#stream)
  }

  #takeCookies (hasEarlyResults: boolean): void {
    const { caller, batch } = this.#job
    this.#sentCookies = cookiesSoFar(caller.cookies, batch.tagsCookies)
    noteLeaving(this.#reply, this.#sentCookies, hasEarlyResults)
  }
}

function bySize (subs: readonly SubRequest[]): readonly SubRequest[] {
  const rank = (sub: SubRequest): number => Math.max(bodyBytesOf(sub), SMALL_BYTES)
  if (subs.every((sub) => rank(sub) === SMALL_BYTES)) return subs
  return subs.toSorted((one, other) => rank(one) - rank(other))
}
