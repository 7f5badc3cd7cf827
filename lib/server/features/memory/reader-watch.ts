import { Readable } from 'node:stream'
import type { FastifyReply } from 'fastify'
import { PIECE_SIZE, lengthOf } from '../../formats/parts.js'
import type { ReplyHook } from '../../reply/batch-reply.js'
import { SizedStream } from '../../reply/part-stream.js'
import type { CountedLease } from './memory.js'

/** Writes a large reply a piece at a time, which shows whether its client still reads. */
export class ReaderWatch implements ReplyHook {
  readonly #reply: FastifyReply
  readonly #lease: CountedLease

  constructor (reply: FastifyReply, lease: CountedLease) {
    this.#reply = reply
    this.#lease = lease
  }

  onWrite (payload: unknown): unknown {
    let parts = payload instanceof SizedStream ? payload.parts : undefined
    if ((typeof payload === 'string' || Buffer.isBuffer(payload)) && payload.length > PIECE_SIZE) {
      parts = [{ body: payload, length: Buffer.byteLength(payload) }]
    }
    if (parts !== undefined) this.#reply.header('content-length', lengthOf(parts))
    const last = parts === undefined ? payload : new SizedStream(parts, { keepsText: true })
    this.#lease.watchReader(this.#reply, last instanceof Readable)
    return last
  }
}
