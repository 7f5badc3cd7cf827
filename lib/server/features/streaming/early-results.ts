// Sends results before their batch is over: where the client has asked for a stream, or where the form of the reply
// allows one and no call that is still running is expected to set a cookie.
import { Readable } from 'node:stream'
import { withElements, type SubRequest } from '../../../shared/batch/sub-request.js'
import { isWrite } from '../../../shared/http/methods.js'
import type { StreamedReply } from '../../formats/format.js'
import type { ReplyHook } from '../../reply/batch-reply.js'
import type { BatchContext } from '../context.js'
import { compressWithoutDelay } from './compression.js'
import { EarlyStart } from './early-start.js'
import { ResultStream } from './result-stream.js'
import { CookieTally, type RouteHistory } from './route-history.js'
import { freeWhenSent } from './sent-results.js'

export class EarlyResults implements ReplyHook {
  readonly #context: BatchContext
  /** `undefined` when `earlyResults` is off. */
  readonly #history: RouteHistory | undefined
  readonly #cookies: CookieTally
  /** The results that wait for the headers to be sent. */
  readonly #ready: SubRequest[] = []
  #early: EarlyStart | undefined
  #writesLeft: number
  #stream: ResultStream | undefined
  /** What the app's hooks have made of the stream, before any compression. */
  #plain: Readable | undefined

  constructor (context: BatchContext, history: RouteHistory | undefined) {
    this.#context = context
    this.#history = history
    this.#cookies = new CookieTally(context.headers.cookie)
    this.#writesLeft = context.batch.subs.filter(isWrite).length
  }

  onOpen (): void {
    const { batch: { subs, form, client }, batchReply } = this.#context
    const history = this.#history
    const early = 'encode' in form ? form.early : undefined
    if (early === undefined || history === undefined || !batchReply.mayStream) return this.#startIfAsked()
    const setsNoCookie = (call: SubRequest): boolean => history.setsNoCookie(call, this.#cookies, client?.isPreload)
    this.#early = new EarlyStart(subs, setsNoCookie, () => this.#start(early))
  }

  onResult (sub: SubRequest): void {
    const { isParallel, batch } = this.#context
    this.#cookies.add(sub)
    this.#history?.learn(sub, !isParallel || sub.element !== undefined || sub.dependsOn.length > 0, this.#cookies)
    if (sub.element !== undefined && batch.client?.isPreload !== true) return
    if (this.#stream !== undefined) return this.#stream.add(sub)
    if (sub.element === undefined && isWrite(sub)) this.#writesLeft--
    this.#ready.push(sub)
    this.#early?.noteReady(sub)
    this.#startIfAsked()
  }

  onEnd (duration: number): void {
    this.#early?.cancel()
    if (!this.#cookies.isEmpty) this.#history?.learnFromBatch(this.#context.batch.subs.flatMap(withElements))
    this.#stream?.finish(duration)
  }

  onPayload (payload: unknown): void {
    const isPlain = payload instanceof Readable && !this.#context.reply.hasHeader('content-encoding')
    this.#plain = this.#stream?.form.isCompressible && isPlain ? payload : undefined
  }

  onWrite (payload: unknown): unknown {
    const plain = this.#plain
    return plain && payload instanceof Readable ? compressWithoutDelay(this.#context.reply, plain, payload) : payload
  }

  /** A client that has asked for a stream waits only for the cookies of the writes. */
  #startIfAsked (): void {
    const { form } = this.#context.batch
    if (!('encode' in form) && this.#writesLeft === 0) this.#start(form)
  }

  #start (form: StreamedReply): void {
    const { reply: { raw }, batchReply } = this.#context
    const stream = new ResultStream(form, (subs) => batchReply.arrange(subs), freeWhenSent(this.#context))
    this.#stream = stream
    if (this.#ready.length === 0) raw.once('pipe', () => raw.flushHeaders())
    for (const sub of this.#ready) stream.add(sub)
    batchReply.send({
      'content-type': form.type,
      // These two ask proxies not to hold results back.
      'cache-control': form.isCompressible ? 'no-store' : 'no-store, no-transform',
      'x-accel-buffering': 'no'
    }, () => stream)
  }
}
