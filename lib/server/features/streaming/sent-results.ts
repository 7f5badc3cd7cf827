import type { SubRequest } from '../../../shared/batch/sub-request.js'
import type { BatchContext } from '../context.js'

/** A batch whose last call is slow must not hold on to the results that its client has long read. */
export function freeWhenSent ({ batch, reply, lease }: BatchContext): (subs: readonly SubRequest[]) => void {
  /** The ids whose results a reference or a `forEach` may still read. */
  const needed = new Set(batch.subs.flatMap(({ refs, forEach }) => [forEach?.id, ...refs.map((ref) => ref.source.id)]))
  const sent: SubRequest[] = []
  return (subs) => {
    sent.push(...subs.filter(({ id }) => id === undefined || !needed.has(id)))
    // Until then a hook may fail on the stream, and the reply is made again from the results.
    if (!reply.raw.headersSent) return
    // An element is sent once more with its `forEach`, and is freed then.
    for (const sub of sent.splice(0).filter(({ element }) => element === undefined)) {
      for (const call of [sub, ...sub.elements].filter(({ result }) => result.error === undefined)) {
        lease.giveBack(call.result.cost)
        call.result = { ...call.result, body: '', length: 0, cost: 0 }
      }
    }
  }
}
