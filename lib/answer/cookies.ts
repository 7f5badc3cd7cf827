// The batch's own request saw the client's cookies before any sub-request changed them,
// so it must not have the last word.
import type { FastifyReply, FastifyRequest, onSendHookHandler } from 'fastify'
import type { BatchLog } from '../caller/batch-log.js'
import { lastLines, taggedLines } from '../caller/cookie-lines.js'
import type { CookieJar } from '../caller/cookies.js'
import { entriesOf } from '../model/header-values.js'
import { NONE, withElements, type SubRequest } from '../model/sub-request.js'

type WithSession = FastifyRequest & { session?: { encryptedSessionId?: string } | null }

const TOO_LATE = 'a sub-request set a cookie after the stream had started, so the client does not get it'

const kept = new WeakMap<FastifyReply, { lines: string[], clears: string[] }>()

/** Notes the cookies that the sub-requests have set so far, and what they have cleared, for `sendCookies`. */
export function keepCookies (reply: FastifyReply, jar: CookieJar, tagged = false): void {
  if (!jar.isEmpty) kept.set(reply, { lines: (tagged ? taggedLines : lastLines)(jar.cookies), clears: [...jar.clears] })
}

/** For a sub-request that has ended after the headers of its batch have left. */
export function dropCookies (sub: SubRequest, log: BatchLog): void {
  for (const call of withElements(sub)) {
    if (call.result.cookies.length === 0 && call.result.clears === undefined) continue
    call.cookiesDropped = true
    log.write('warn', { index: call.index }, TOO_LATE)
  }
}

/** A route's own hook runs after the app's, so these lines follow any that the app sets on the batch. */
export const sendCookies: onSendHookHandler = (_request, reply, _payload, done) => {
  const { lines, clears } = kept.get(reply) ?? { lines: NONE, clears: NONE }
  kept.delete(reply)
  if (lines.length > 0) reply.header('set-cookie', lines)
  if (clears.length > 0) {
    reply.header('clear-site-data', [...entriesOf(reply.getHeader('clear-site-data')), ...clears].join(', '))
  }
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
