// An onSend hook that expects a string or a Buffer fails on a stream. It then gets the batch again in one piece, and
// so it does from then on.
import { warn } from '../../guard/logging.js'
import type { BatchReply, ReplyHook } from '../../reply/batch-reply.js'

const NO_STREAMS = 'fastify-multiplex: an onSend hook cannot take a stream, so early results are off from now on. ' +
  'Let the hook skip streams, or set "earlyResults" to false'

/** What the app's hooks have shown, for all batches of a registration. */
export interface HookSupport {
  takeStreams: boolean
}

/** For a batch whose form can be sent whole. */
export class WholeFallback implements ReplyHook {
  readonly #out: BatchReply
  readonly #hooks: HookSupport
  #isSecondTry = false

  constructor (out: BatchReply, hooks: HookSupport) {
    this.#out = out
    this.#hooks = hooks
    out.mayStream = hooks.takeStreams
  }

  onPayload (payload: unknown): void {
    const { stream, reply } = this.#out
    // A hook such as `String(payload)` does not throw.
    if (stream?.readableDidRead === false && (typeof payload === 'string' || Buffer.isBuffer(payload))) {
      throw new Error('An onSend hook has replaced a stream of results without reading it')
    }
    if (!this.#isSecondTry || reply.statusCode !== 200 || !this.#hooks.takeStreams) return
    this.#hooks.takeStreams = false
    warn(reply.log, NO_STREAMS)
  }

  onError (): boolean {
    if (this.#out.stream === undefined) return false
    this.#isSecondTry = true
    this.#out.reply.removeHeader('x-accel-buffering')
    this.#out.startOver()
    return true
  }
}
