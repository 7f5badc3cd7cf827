import { Readable } from 'node:stream'
import type { FastifyReply } from 'fastify'
import { PIECE_SIZE, lengthOf } from '../../formats/parts.js'
import type { ReplyHook } from '../../reply/batch-reply.js'
import { SizedStream } from '../../reply/part-stream.js'
import type { Hold } from './memory.js'

/** Writes a large reply a piece at a time, which shows whether its client still reads. */
export class ReaderWatch implements ReplyHook {
  readonly #reply: FastifyReply
  readonly #hold: Hold

  constructor (reply: FastifyReply, hold: Hold) {
    this.#reply = reply
    this.#hold = hold
  }

  onWrite (payload: unknown): unknown {
    let parts = payload instanceof SizedStream ? payload.parts : undefined
    if ((typeof payload === 'string' || Buffer.isBuffer(payload)) && payload.length > PIECE_SIZE) {
      parts = [{ body: payload, length: Buffer.byteLength(payload) }]
    }
    if (parts !== undefined) this.#reply.header('content-length', lengthOf(parts))
    const last = parts === undefined ? payload : new SizedStream(parts, { keepsText: true })
    this.#hold.watchReader(this.#reply, last instanceof Readable)
    return last
  }
}
