// The batch's own request saw the client's cookies before any sub-request changed them,
// so it must not have the last word.
import type { FastifyReply, FastifyRequest, onSendHookHandler } from 'fastify'
import type { CookieJar } from '../caller/cookies.js'

type WithSession = FastifyRequest & { session?: { encryptedSessionId?: string } | null }

const kept = new WeakMap<FastifyReply, string[]>()

/** Notes the cookies that the sub-requests have set so far, for `sendCookies`. */
export function keepCookies (reply: FastifyReply, jar: CookieJar): void {
  if (!jar.isEmpty) kept.set(reply, jar.lines())
}

/** A route's own hook runs after the app's, so these lines follow any that the app sets on the batch. */
export const sendCookies: onSendHookHandler = (_request, reply, _payload, done) => {
  const lines = kept.get(reply)
  if (kept.delete(reply)) reply.header('set-cookie', lines)
  done()
}

/**
 * @fastify/session would save the batch's stale copy last, and so undo a write or a logout.
 * It saves no session that lacks this id, and hooks can still read what the copy holds.
 */
export function keepSessionUnsaved (request: WithSession): void {
  if (request.session?.encryptedSessionId === undefined) return
  request.session = Object.create(request.session, { encryptedSessionId: { value: undefined } })
}
