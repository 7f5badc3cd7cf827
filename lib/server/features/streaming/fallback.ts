// An onSend hook that expects a string or a Buffer fails on a stream. It then gets the batch again in one piece, and
// so it does from then on.
import { warn } from '../../guard/logging.js'
import type { ReplyHook } from '../../reply/batch-reply.js'
import type { BatchContext } from '../context.js'

const NO_STREAMS = 'fastify-multiplex: an onSend hook cannot take a stream, so early results are off from now on. ' +
  'Let the hook skip streams, or set "earlyResults" to false'

/** `hooks` is what the app's hooks have shown so far, for all batches of a registration. */
export function fallBackToWhole (context: BatchContext, hooks: { takeStreams: boolean }): ReplyHook | undefined {
  const { batch, reply, batchReply } = context
  // A client that has asked for a stream cannot be sent anything else.
  if (!('encode' in batch.form)) return undefined
  batchReply.mayStream = hooks.takeStreams
  let isSecondTry = false
  return {
    onPayload (payload) {
      // A hook such as `String(payload)` does not throw.
      if (batchReply.stream?.readableDidRead === false && (typeof payload === 'string' || Buffer.isBuffer(payload))) {
        throw new Error('An onSend hook has replaced a stream of results without reading it')
      }
      if (!isSecondTry || reply.statusCode !== 200 || !hooks.takeStreams) return
      hooks.takeStreams = false
      warn(reply.log, NO_STREAMS)
    },
    onError () {
      if (batchReply.stream === undefined) return false
      isSecondTry = true
      reply.removeHeader('x-accel-buffering')
      batchReply.startOver()
      return true
    }
  }
}
