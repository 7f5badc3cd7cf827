// The reply to one batch. By itself it is sent whole, when the batch is over. Its hooks are the seam for features.
import { Readable } from 'node:stream'
import type { FastifyReply } from 'fastify'
import { bodyBytesOf, type SubRequest } from '../../shared/batch/sub-request.js'
import type { MemoryLease } from '../engine/memory-lease.js'
import type { Batch } from '../formats/format.js'
import { payloadOf, type Payload } from './payload.js'

/** Results up to this size keep their order among themselves. */
const SMALL_BYTES = 8000

/** In the order in which they are called. */
export interface ReplyHook {
  /** Before any call runs. */
  onOpen?: () => void
  /** For each final result, also that of an element. */
  onResult?: (sub: SubRequest) => void
  /** Every sub-request has its result. */
  onEnd?: (duration: number) => void
  /** The headers are about to be fixed. No result has been encoded yet. */
  onHead?: () => void
  /** After the app's onSend hooks. What it throws is an error of the route. */
  onPayload?: (payload: unknown) => void
  /** After the hooks that other plugins add to the route. Gives the payload that goes to the socket. */
  onWrite?: (payload: unknown) => unknown
  /** For an error of the route. Returns true when it takes care of the reply. */
  onError?: () => boolean
}

export class BatchReply {
  /** Whether a whole reply may be handed to the app's hooks as a stream. */
  mayStream = true
  /** The payload, if that is a stream, while it is on its way through the hooks. */
  stream: Readable | undefined
  readonly #reply: FastifyReply
  readonly #batch: Batch
  readonly #lease: MemoryLease
  readonly #putsSmallFirst: boolean
  #hooks: readonly ReplyHook[] = []
  /** Resolves the promise of the route's handler, once. */
  #resolve: ((payload: Payload) => void) | undefined
  #isSent = false
  #duration: number | undefined

  constructor (reply: FastifyReply, batch: Batch, lease: MemoryLease, isParallel: boolean) {
    this.#reply = reply
    this.#batch = batch
    this.#lease = lease
    this.#putsSmallFirst = batch.client?.smallFirst === true && isParallel
  }

  open (hooks: readonly ReplyHook[], resolve: (payload: Payload) => void): void {
    this.#hooks = hooks
    this.#resolve = resolve
    for (const hook of hooks) hook.onOpen?.()
  }

  add (subs: readonly SubRequest[]): void {
    for (const sub of subs) {
      for (const hook of this.#hooks) hook.onResult?.(sub)
    }
  }

  end (duration: number): void {
    this.#duration = duration
    for (const hook of this.#hooks) hook.onEnd?.(duration)
    this.#sendWholeIfDue()
  }

  /** A hook may call it before the batch is over, with a stream. */
  send (headers: Record<string, string>, makePayload: () => Payload): void {
    const resolve = this.#resolve
    this.#isSent = true
    this.#resolve = undefined
    for (const hook of this.#hooks) hook.onHead?.()
    this.#reply.headers(headers)
    const payload = makePayload()
    this.stream = payload instanceof Readable ? payload : undefined
    if (resolve === undefined) this.#reply.code(200).send(payload)
    else resolve(payload)
  }

  /** For a stream that has not reached the client. The reply is sent again, in one piece. */
  startOver (): void {
    this.stream?.destroy()
    this.stream = undefined
    this.mayStream = this.#isSent = false
    this.#sendWholeIfDue()
  }

  /** The order in which results that are ready together are sent. */
  arrange (subs: readonly SubRequest[]): readonly SubRequest[] {
    const rank = (sub: SubRequest): number => Math.max(bodyBytesOf(sub), SMALL_BYTES)
    if (!this.#putsSmallFirst || subs.every((sub) => rank(sub) === SMALL_BYTES)) return subs
    return subs.toSorted((one, other) => rank(one) - rank(other))
  }

  afterAppHooks (payload: unknown): void {
    for (const hook of this.#hooks) hook.onPayload?.(payload)
  }

  afterAllHooks (payload: unknown): unknown {
    this.stream = undefined
    return this.#hooks.reduce((last, hook) => hook.onWrite ? hook.onWrite(last) : last, payload)
  }

  recover (): boolean {
    return this.#hooks.some((hook) => hook.onError?.())
  }

  #sendWholeIfDue (): void {
    const { subs, form } = this.#batch
    const duration = this.#duration
    if (this.#isSent || duration === undefined || !('encode' in form)) return
    const timing = `multiplex;dur=${duration}`
    const appsTiming = this.#reply.getHeader('server-timing')
    const bodyBytes = subs.reduce((sum, sub) => sum + bodyBytesOf(sub), 0)
    this.send({
      'content-type': form.type,
      'cache-control': 'no-store',
      totalduration: `${duration}`,
      'server-timing': appsTiming === undefined ? timing : [appsTiming, timing].flat().join(', ')
    }, () => payloadOf(form.encode(this.arrange(subs), duration), bodyBytes, this.#lease, this.mayStream))
  }
}
