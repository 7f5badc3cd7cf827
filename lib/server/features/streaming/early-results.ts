// Sends results before their batch is over: where the client has asked for a stream, or where the form of the reply
// allows one and no call that is still running is expected to set a cookie.
import { Readable } from 'node:stream'
import { withElements, type SubRequest } from '../../../shared/batch/sub-request.js'
import { isWrite } from '../../../shared/http/methods.js'
import type { MemoryLease } from '../../engine/memory-lease.js'
import type { Batch, StreamedReply } from '../../formats/format.js'
import type { BatchReply, ReplyHook } from '../../reply/batch-reply.js'
import { compressWithoutDelay } from './compression.js'
import { EarlyStart } from './early-start.js'
import { ResultStream } from './result-stream.js'
import { CookieTally, type RouteHistory } from './route-history.js'
import { SentResults } from './sent-results.js'

export interface Streaming {
  readonly batch: Batch
  readonly lease: MemoryLease
  readonly isParallel: boolean
  /** The `cookie` header of the batch. */
  readonly cookie: string | undefined
  /** `undefined` when `earlyResults` is off. */
  readonly history: RouteHistory | undefined
}

export class EarlyResults implements ReplyHook {
  readonly #out: BatchReply
  readonly #job: Streaming
  readonly #cookies: CookieTally
  /** The results that wait for the headers to be sent. */
  readonly #ready: SubRequest[] = []
  #early: EarlyStart | undefined
  #writesLeft: number
  #stream: ResultStream | undefined
  #isCompressible = false
  /** What the app's hooks have made of the stream, before any compression. */
  #plain: Readable | undefined

  constructor (out: BatchReply, job: Streaming) {
    this.#out = out
    this.#job = job
    this.#cookies = new CookieTally(job.cookie)
    this.#writesLeft = job.batch.subs.filter(isWrite).length
  }

  onOpen (): void {
    const { batch: { subs, form, isPreload }, history } = this.#job
    const early = 'encode' in form ? form.early : undefined
    if (early === undefined || history === undefined || !this.#out.mayStream) return this.#startIfAsked()
    const setsNoCookie = (call: SubRequest): boolean => history.setsNoCookie(call, this.#cookies, isPreload === true)
    this.#early = new EarlyStart(subs, setsNoCookie, () => this.#start(early))
  }

  onResult (sub: SubRequest): void {
    const { history, isParallel, batch } = this.#job
    this.#cookies.add(sub)
    history?.learn(sub, !isParallel || sub.element !== undefined || sub.dependsOn.length > 0, this.#cookies)
    if (sub.element !== undefined && batch.isPreload !== true) return
    if (this.#stream !== undefined) return this.#stream.add(sub)
    if (sub.element === undefined && isWrite(sub)) this.#writesLeft--
    this.#ready.push(sub)
    this.#early?.noteReady(sub)
    this.#startIfAsked()
  }

  onEnd (duration: number): void {
    const { batch: { subs }, history } = this.#job
    this.#early?.cancel()
    if (!this.#cookies.isEmpty) history?.learnFromBatch(subs.flatMap(withElements))
    this.#stream?.finish(duration)
  }

  onPayload (payload: unknown): void {
    const isPlain = payload instanceof Readable && !this.#out.reply.hasHeader('content-encoding')
    this.#plain = this.#isCompressible && isPlain ? payload : undefined
  }

  onWrite (payload: unknown): unknown {
    const plain = this.#plain
    return plain && payload instanceof Readable ? compressWithoutDelay(this.#out.reply, plain, payload) : payload
  }

  /** A client that has asked for a stream waits only for the cookies of the writes. */
  #startIfAsked (): void {
    const { form } = this.#job.batch
    if (!('encode' in form) && this.#writesLeft === 0) this.#start(form)
  }

  #start (form: StreamedReply): void {
    const { raw } = this.#out.reply
    const sent = new SentResults(this.#job.batch.subs, raw, this.#job.lease)
    const stream = new ResultStream(form, (subs) => this.#out.arrange(subs), (subs) => sent.add(subs))
    this.#stream = stream
    this.#isCompressible = form.isCompressible
    if (this.#ready.length === 0) raw.once('pipe', () => raw.flushHeaders())
    for (const sub of this.#ready) stream.add(sub)
    this.#out.send({
      'content-type': form.type,
      // These two ask proxies not to hold results back.
      'cache-control': form.isCompressible ? 'no-store' : 'no-store, no-transform',
      'x-accel-buffering': 'no'
    }, () => stream)
  }
}
