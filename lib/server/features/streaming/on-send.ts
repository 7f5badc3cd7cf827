// The batch route's own onSend hooks. One follows the app's, and one those that other plugins add to the route.
import { Readable } from 'node:stream'
import type { FastifyBaseLogger, FastifyReply, onSendHookHandler } from 'fastify'
import { warn } from '../../guard/logging.js'
import { PIECE_SIZE, lengthOf } from '../../formats/parts.js'
import { compressWithoutDelay } from './compression.js'
import { setCookies, type AnswerCookies } from '../cookies/reply.js'
import type { Hold } from '../memory/memory.js'
import { SizedStream } from '../../reply/part-stream.js'

const NO_STREAMS = 'fastify-multiplex: an onSend hook cannot take a stream, so early results are off from now on. ' +
  'Let the hook skip streams, or set "earlyResults" to false'

/** What the app's onSend hooks have shown that they can take. */
export class HookSupport {
  takeStreams = true

  noteNoStreams (log: FastifyBaseLogger): void {
    if (this.takeStreams) warn(log, NO_STREAMS)
    this.takeStreams = false
  }
}

/** An answer that is on its way through the hooks. */
interface Leaving {
  readonly cookies: AnswerCookies | undefined
  readonly hasEarlyResults: boolean
  /** For a stream that could also be sent in one piece. */
  readonly fallback: { readonly stream: Readable, readonly sendWhole: () => void } | undefined
  /** Called when the app's hooks have taken it. */
  readonly onPassed: (() => void) | undefined
  /** The early results, before any compression. */
  plain?: Readable
}

const leaving = new WeakMap<FastifyReply, Leaving>()

export function noteLeaving (reply: FastifyReply, answer: Leaving): void {
  if (answer.hasEarlyResults || (answer.cookies ?? answer.fallback ?? answer.onPassed)) leaving.set(reply, answer)
}

/** For an error of the route. Returns false unless a hook has failed on a stream, which is then sent in one piece. */
export function fallBackToWhole (reply: FastifyReply): boolean {
  const fallback = leaving.get(reply)?.fallback
  if (fallback === undefined) return false
  leaving.delete(reply)
  fallback.sendWhole()
  return true
}

export const afterAppHooks: onSendHookHandler = (_request, reply, payload, done) => {
  const answer = leaving.get(reply)
  const isText = typeof payload === 'string' || Buffer.isBuffer(payload)
  // A hook such as `String(payload)` does not throw.
  if (isText && answer?.fallback?.stream.readableDidRead === false) {
    return done(new Error('An onSend hook has replaced a stream of results without reading it'))
  }
  answer?.onPassed?.()
  if (answer?.cookies !== undefined) setCookies(reply, answer.cookies)
  const isPlainStream = payload instanceof Readable && !reply.hasHeader('content-encoding')
  if (answer?.hasEarlyResults === true && isPlainStream) answer.plain = payload
  done()
}

/** Gives the payload that goes to the socket. */
export function afterAllHooks (reply: FastifyReply, payload: unknown, hold: Hold | undefined): unknown {
  const plain = leaving.get(reply)?.plain
  leaving.delete(reply)
  const isCompressed = plain !== undefined && payload instanceof Readable
  const last = isCompressed ? compressWithoutDelay(reply, plain, payload) : inParts(reply, payload)
  hold?.watchReader(reply, last instanceof Readable)
  return last
}

/** A large answer is written a piece at a time, which shows whether its client still reads. */
function inParts (reply: FastifyReply, payload: unknown): unknown {
  let parts = payload instanceof SizedStream ? payload.parts : undefined
  if ((typeof payload === 'string' || Buffer.isBuffer(payload)) && payload.length > PIECE_SIZE) {
    parts = [{ body: payload, length: Buffer.byteLength(payload) }]
  }
  if (parts === undefined) return payload
  reply.header('content-length', lengthOf(parts))
  return new SizedStream(parts, { keepsText: true })
}
