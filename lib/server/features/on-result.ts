// Tells the app's `onResult` what the client is told of each call.
import type { MultiplexOnResult } from '../../../types/options.js'
import type { SubRequest } from '../../shared/batch/sub-request.js'
import type { ReplyHook } from '../reply/batch-reply.js'
import { describeCall, outcomeOf } from './around-call.js'
import type { BatchContext } from './context.js'

export function tellResults ({ reply, caller }: BatchContext, onResult: MultiplexOnResult): ReplyHook {
  async function tell (call: SubRequest): Promise<void> {
    try {
      await onResult(outcomeOf(call.result), describeCall(call, reply.request))
    } catch (err) {
      caller.log.write('error', { err, index: call.index }, 'the "onResult" option failed')
    }
  }
  return {
    onResult (sub) {
      // A `forEach` is no call, but one that could not start has no element to speak for it.
      if (sub.forEach === undefined || (sub.elements.length === 0 && sub.result.error !== undefined)) tell(sub)
      // In a group the elements are final only together. Elsewhere each has been told by now.
      if (sub.group !== undefined) sub.elements.forEach(tell)
    }
  }
}
