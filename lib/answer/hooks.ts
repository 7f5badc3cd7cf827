// The batch route's own onSend hooks. One follows the app's, and one those that other plugins add to the route.
import { Readable } from 'node:stream'
import type { FastifyReply, onSendHookHandler } from 'fastify'
import { ORDER_HEADER } from '../model/header-names.js'
import { entriesOf } from '../model/header-values.js'
import { lengthOf } from '../model/parts.js'
import { compressWithoutDelay } from './compression.js'
import { setCookies, type AnswerCookies } from './cookies.js'
import { PartStream } from './part-stream.js'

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

export const afterAppHooks: onSendHookHandler = (request, reply, payload, done) => {
  if (request.headers.origin !== undefined) showPaceToOtherOrigins(reply)
  const answer = leaving.get(reply)
  if (answer?.cookies !== undefined) setCookies(reply, answer.cookies)
  const isPlainStream = payload instanceof Readable && !reply.hasHeader('content-encoding')
  if (answer?.hasEarlyResults === true && isPlainStream) answer.plain = payload
  done()
}

export const afterAllHooks: onSendHookHandler = (_request, reply, payload, done) => {
  const plain = leaving.get(reply)?.plain
  leaving.delete(reply)
  if (plain !== undefined && payload instanceof Readable) return done(null, compressWithoutDelay(reply, plain, payload))
  if (!(payload instanceof PartStream)) return done()
  // No hook has replaced the stream, so its length is known, and its text can go to the socket without a copy.
  reply.header('content-length', lengthOf(payload.parts))
  done(null, new PartStream(payload.parts, { keepsText: true }))
}

/** The client sets its pace by the server's order and by the protocol, which a browser hides across origins. */
function showPaceToOtherOrigins (reply: FastifyReply): void {
  const allowed = reply.getHeader('access-control-allow-origin')
  if (allowed === undefined || !reply.hasHeader(ORDER_HEADER)) return
  const exposed = entriesOf(reply.getHeader('access-control-expose-headers'))
  reply.header('access-control-expose-headers', [...exposed, ORDER_HEADER].join(', '))
  if (!reply.hasHeader('timing-allow-origin')) reply.header('timing-allow-origin', allowed)
}
