import { Readable } from 'node:stream'
import { forgetResults } from '../../../shared/batch/sub-request.js'
import { PIECE_SIZE, lengthOf, toPart, type Part, type Piece } from '../../formats/parts.js'
import type { ReplyHook } from '../../reply/batch-reply.js'
import { PartStream, SizedStream } from '../../reply/part-stream.js'
import type { BatchContext } from '../context.js'
import type { CountedLease } from './lease.js'

/** Writes a large reply a piece at a time. That shows whether its client still reads, and frees what it has read. */
export function watchReader (context: BatchContext): ReplyHook {
  const { reply, lease } = context as BatchContext & { lease: CountedLease }
  return {
    onWrite (payload) {
      let parts = payload instanceof SizedStream ? payload.parts : undefined
      if ((typeof payload === 'string' || Buffer.isBuffer(payload)) && payload.length > PIECE_SIZE) {
        parts = [toPart(payload)]
      }
      if (parts !== undefined) reply.header('content-length', lengthOf(parts))
      const last = parts === undefined ? payload : new PartStream(drain(parts, context), { keepsText: true })
      lease.watchReader(reply, last instanceof Readable)
      return last
    }
  }
}

function * drain (parts: Part[], { batch, lease }: BatchContext): Generator<Piece> {
  forgetResults(batch.subs)
  for (let part = parts.shift(); part !== undefined; part = parts.shift()) {
    yield part.body
    lease.giveBack(part.length)
  }
}
