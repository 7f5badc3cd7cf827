// Does with the cookies of a batch what its client would do between direct calls: later calls are sent those that
// earlier ones have set, and the client gets them all in the headers of the reply.
import type { FastifyReply, FastifyRequest } from 'fastify'
import { refused } from '../../../shared/batch/result.js'
import { withElements, type SubRequest } from '../../../shared/batch/sub-request.js'
import { entriesOf } from '../../../shared/http/header-values.js'
import { headTooLarge } from '../../../shared/http/path.js'
import type { BatchLog } from '../../dispatch/batch-log.js'
import type { BuiltCall } from '../../dispatch/call-builder.js'
import type { Done } from '../../dispatch/call.js'
import type { Interceptor, Next } from '../../dispatch/interceptor.js'
import { setHeader } from '../../dispatch/request-headers.js'
import type { Batch } from '../../formats/format.js'
import type { ReplyHook } from '../../reply/batch-reply.js'
import type { Attempt } from '../transactions/attempt.js'
import { CookieJar } from './cookie-jar.js'
import { lastLines, taggedLines } from './cookie-lines.js'
import type { Site } from './site.js'

type WithSession = FastifyRequest & { session?: { encryptedSessionId?: string } | null }

const TOO_LATE = 'a sub-request set a cookie after the stream had started, so the client does not get it'

export interface CookieRules {
  readonly batch: Batch
  readonly site: Site
  /** Whether the client would send back what a call sets. */
  readonly keepsCookies: boolean
  readonly maxHeaderSize: number
}

export class Cookies implements Interceptor, ReplyHook {
  readonly #rules: CookieRules
  readonly #reply: FastifyReply
  readonly #log: BatchLog
  readonly #jar: CookieJar
  #groupJars: Map<Attempt, CookieJar> | undefined
  /** What the calls had set and cleared when the headers were fixed. */
  #head: { lines: string[], clears: string[], setBy: ReadonlySet<SubRequest> } | undefined

  constructor (rules: CookieRules, reply: FastifyReply, log: BatchLog) {
    this.#rules = rules
    this.#reply = reply
    this.#log = log
    this.#jar = new CookieJar(rules.site)
    keepSessionUnsaved(reply.request)
  }

  send (call: BuiltCall, done: Done, next: Next): void {
    const { keepsCookies, maxHeaderSize } = this.#rules
    const jar = this.#jarFor(call.attempt)
    if (keepsCookies && !jar.isEmpty && !addCookies(call, jar, maxHeaderSize)) {
      return done(refused(headTooLarge(maxHeaderSize)))
    }
    next(call, (result) => {
      if (result.cookies.length > 0 || result.clears !== undefined) {
        call.sub.cookieChanges = jar.store(result, call.publicTarget, call.sub, call.headers.cookie)
      }
      done(result)
    })
  }

  onResult (sub: SubRequest): void {
    if (this.#head === undefined) return
    for (const call of withElements(sub)) {
      const changes = call.result.clears !== undefined || call.cookieChanges.some(({ effect }) => effect !== 'renews')
      if (!changes || call.cookiesDropped || this.#head.setBy.has(call)) continue
      call.cookiesDropped = true
      this.#log.write('warn', { index: call.index }, TOO_LATE)
    }
  }

  onHead (): void {
    const { subs, tagsCookies } = this.#rules.batch
    const { cookies, clears } = this.#jar
    // When the reply starts over, the cookies that were late are in time again.
    for (const call of this.#head ? subs.flatMap(withElements) : []) call.cookiesDropped = call.cookieLines = undefined
    const lines = cookies.length === 0 ? [] : (tagsCookies === true ? taggedLines : lastLines)(cookies)
    this.#head = { lines, clears: [...clears], setBy: new Set(cookies.map((cookie) => cookie.setBy)) }
  }

  /** The batch's own request saw the cookies before any call changed them, so these lines follow the app's. */
  onPayload (): void {
    const { lines = [], clears = [] } = this.#head ?? {}
    const reply = this.#reply
    if (lines.length > 0) reply.header('set-cookie', lines)
    if (clears.length > 0) {
      reply.header('clear-site-data', [...entriesOf(reply.getHeader('clear-site-data')), ...clears].join(', '))
    }
  }

  /** The members of a group see each other's cookies, and others see them only after the commit. */
  #jarFor (attempt: Attempt | undefined): CookieJar {
    if (attempt === undefined) return this.#jar
    this.#groupJars ??= new Map()
    const known = this.#groupJars.get(attempt)
    if (known !== undefined) return known
    const jar = this.#jar.fork()
    this.#groupJars.set(attempt, jar)
    attempt.afterCommit(() => this.#jar.commit(jar))
    return jar
  }
}

/** Returns false when they do not fit. */
function addCookies ({ headers, publicTarget, headBytes }: BuiltCall, jar: CookieJar, maxHeaderSize: number): boolean {
  const pairs = jar.pairsFor(publicTarget, headers.cookie)
  if (pairs.reduce((sum, pair) => sum + pair.length, 0) > maxHeaderSize) return false
  const added = setHeader(headers, 'cookie', pairs.join('; '))
  if (headers.cookie === '') delete headers.cookie
  return headBytes + added <= maxHeaderSize
}

/**
 * @fastify/session would save the batch's stale copy last, and so undo a write or a logout.
 * It saves no session that lacks this id, and hooks can still read what the copy holds.
 */
function keepSessionUnsaved (request: WithSession): void {
  if (request.session?.encryptedSessionId === undefined) return
  request.session = Object.create(request.session, { encryptedSessionId: { value: undefined } })
}
