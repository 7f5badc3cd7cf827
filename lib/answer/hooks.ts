// The batch route's own onSend hooks. One follows the app's, and one those that other plugins add to the route.
import { Readable } from 'node:stream'
import type { FastifyReply, onSendHookHandler } from 'fastify'
import { PIECE_SIZE, lengthOf } from '../model/parts.js'
import { compressWithoutDelay } from './compression.js'
import { setCookies, type AnswerCookies } from './cookies.js'
import type { Hold } from './memory.js'
import { SizedStream } from './part-stream.js'

/** An answer that is on its way through the hooks. */
interface Leaving {
  readonly cookies: AnswerCookies | undefined
  readonly hasEarlyResults: boolean
  /** The early results, before any compression. */
  plain?: Readable
}

const leaving = new WeakMap<FastifyReply, Leaving>()

export function noteLeaving (reply: FastifyReply, cookies: AnswerCookies | undefined, hasEarlyResults: boolean): void {
  if (cookies !== undefined || hasEarlyResults) leaving.set(reply, { cookies, hasEarlyResults })
}

export const afterAppHooks: onSendHookHandler = (_request, reply, payload, done) => {
  const answer = leaving.get(reply)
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
