// The batch's own request saw the client's cookies before any sub-request changed them,
// so it must not have the last word.
import type { FastifyReply, FastifyRequest } from 'fastify'
import type { CookieJar } from './cookie-jar.js'
import { lastLines, taggedLines } from './cookie-lines.js'
import { nameOf } from './cookie.js'
import type { BatchLog } from '../../dispatch/batch-log.js'
import { entriesOf } from '../../../shared/http/header-values.js'
import { withElements, type SubRequest } from '../../../shared/batch/sub-request.js'
import type { BatchCookies } from '../streaming/route-history.js'

type WithSession = FastifyRequest & { session?: { encryptedSessionId?: string } | null }

const TOO_LATE = 'a sub-request set a cookie after the stream had started, so the client does not get it'

/** What the calls had set and cleared when the answer started. */
export interface AnswerCookies {
  readonly lines: string[]
  readonly clears: string[]
  readonly setBy: ReadonlySet<SubRequest>
}

export function cookiesSoFar (jar: CookieJar, tagged = false): AnswerCookies | undefined {
  if (jar.isEmpty) return undefined
  const setBy = new Set(jar.cookies.map((cookie) => cookie.setBy))
  return { lines: (tagged ? taggedLines : lastLines)(jar.cookies), clears: [...jar.clears], setBy }
}

/** Follows the cookies of a batch as its calls end. */
export class CookieTally implements BatchCookies {
  readonly #header: string
  #sent: Set<string> | undefined
  #effects: Map<string, 'renewed' | 'changed'> | undefined

  constructor (header = '') {
    this.#header = header
  }

  get isEmpty (): boolean {
    return this.#effects === undefined
  }

  add ({ cookieChanges }: SubRequest): void {
    for (const { name, effect } of cookieChanges) {
      this.#effects ??= new Map()
      const isOnlyRenewed = effect === 'renews' && this.#effects.get(name) !== 'changed'
      this.#effects.set(name, isOnlyRenewed ? 'renewed' : 'changed')
    }
  }

  wasSent (name: string): boolean {
    this.#sent ??= new Set(this.#header.split(';').map(nameOf))
    return this.#sent.has(name)
  }

  effectOn (name: string): 'none' | 'renewed' | 'changed' {
    return this.#effects?.get(name) ?? 'none'
  }
}

/** Call it after the app's hooks, so that these lines follow any that the app sets on the batch. */
export function setCookies (reply: FastifyReply, { lines, clears }: AnswerCookies): void {
  if (lines.length > 0) reply.header('set-cookie', lines)
  if (clears.length > 0) {
    reply.header('clear-site-data', [...entriesOf(reply.getHeader('clear-site-data')), ...clears].join(', '))
  }
}

/** For a sub-request that has ended after the headers of its batch have left. */
export function flagLateCookies (sub: SubRequest, sent: AnswerCookies | undefined, log: BatchLog): void {
  for (const call of withElements(sub)) {
    const changes = call.result.clears !== undefined || call.cookieChanges.some(({ effect }) => effect !== 'renews')
    if (!changes || call.cookiesDropped || sent?.setBy.has(call) === true) continue
    call.cookiesDropped = true
    log.write('warn', { index: call.index }, TOO_LATE)
  }
}

/**
 * @fastify/session would save the batch's stale copy last, and so undo a write or a logout.
 * It saves no session that lacks this id, and hooks can still read what the copy holds.
 */
export function keepSessionUnsaved (request: WithSession): void {
  if (request.session?.encryptedSessionId === undefined) return
  request.session = Object.create(request.session, { encryptedSessionId: { value: undefined } })
}
