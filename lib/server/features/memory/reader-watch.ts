import { Readable } from 'node:stream'
import type { FastifyReply } from 'fastify'
import { forgetResults, type SubRequest } from '../../../shared/batch/sub-request.js'
import { PIECE_SIZE, lengthOf, type Part, type Piece } from '../../formats/parts.js'
import type { ReplyHook } from '../../reply/batch-reply.js'
import { PartStream, SizedStream } from '../../reply/part-stream.js'
import type { CountedLease } from './lease.js'

/** Writes a large reply a piece at a time. That shows whether its client still reads, and frees what it has read. */
export class ReaderWatch implements ReplyHook {
  readonly #reply: FastifyReply
  readonly #subs: readonly SubRequest[]
  readonly #lease: CountedLease

  constructor (reply: FastifyReply, subs: readonly SubRequest[], lease: CountedLease) {
    this.#reply = reply
    this.#subs = subs
    this.#lease = lease
  }

  onWrite (payload: unknown): unknown {
    let parts = payload instanceof SizedStream ? payload.parts : undefined
    if ((typeof payload === 'string' || Buffer.isBuffer(payload)) && payload.length > PIECE_SIZE) {
      parts = [{ body: payload, length: Buffer.byteLength(payload) }]
    }
    if (parts !== undefined) this.#reply.header('content-length', lengthOf(parts))
    const last = parts === undefined ? payload : new PartStream(this.#drain(parts), { keepsText: true })
    this.#lease.watchReader(this.#reply, last instanceof Readable)
    return last
  }

  * #drain (parts: Part[]): Generator<Piece> {
    forgetResults(this.#subs)
    for (let part = parts.shift(); part !== undefined; part = parts.shift()) {
      yield part.body
      this.#lease.giveBack(part.length)
    }
  }
}
