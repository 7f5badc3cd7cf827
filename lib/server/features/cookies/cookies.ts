// Does with the cookies of a batch what its client would do between direct calls: later calls are sent those that
// earlier ones have set, and the client gets them all in the headers of the reply.
import type { FastifyRequest } from 'fastify'
import { refused } from '../../../shared/batch/result.js'
import { withElements, type SubRequest } from '../../../shared/batch/sub-request.js'
import { entriesOf } from '../../../shared/http/header-values.js'
import { headTooLarge } from '../../../shared/http/path.js'
import type { BuiltCall } from '../../dispatch/call-builder.js'
import type { Done } from '../../dispatch/call.js'
import type { Interceptor, Next } from '../../dispatch/interceptor.js'
import { setHeader } from '../../dispatch/request-headers.js'
import type { ReplyHook } from '../../reply/batch-reply.js'
import type { BatchContext } from '../context.js'
import type { CorsCheck } from '../cors/cors.js'
import type { Attempt } from '../transactions/attempt.js'
import { CookieJar } from './cookie-jar.js'
import { lastLines, taggedLines } from './cookie-lines.js'
import { siteOf } from './site.js'

type WithSession = FastifyRequest & { session?: { encryptedSessionId?: string } | null }

const TOO_LATE = 'a sub-request set a cookie after the stream had started, so the client does not get it'

export class Cookies implements Interceptor, ReplyHook {
  readonly #context: BatchContext
  /** Whether the client would send back what a call sets. */
  readonly #keepsCookies: boolean
  readonly #maxHeaderSize: number
  readonly #jar: CookieJar
  #groupJars: Map<Attempt, CookieJar> | undefined
  /** What the calls had set and cleared when the headers were fixed. */
  #head: { lines: string[], clears: string[], setBy: ReadonlySet<SubRequest> } | undefined

  constructor (context: BatchContext, cors: CorsCheck | undefined, maxHeaderSize: number) {
    this.#context = context
    this.#keepsCookies = cors?.keepsCookies ?? context.batch.client?.credentials !== 'omit'
    this.#maxHeaderSize = maxHeaderSize
    this.#jar = new CookieJar(siteOf(context, cors?.origin))
    keepSessionUnsaved(context.reply.request)
  }

  send (call: BuiltCall, done: Done, next: Next): void {
    const jar = this.#jarFor(call.attempt)
    if (this.#keepsCookies && !jar.isEmpty && !addCookies(call, jar, this.#maxHeaderSize)) {
      return done(refused(headTooLarge(this.#maxHeaderSize)))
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
      this.#context.caller.log.write('warn', { index: call.index }, TOO_LATE)
    }
  }

  onHead (): void {
    const { subs, client } = this.#context.batch
    const { cookies, clears } = this.#jar
    // When the reply starts over, the cookies that were late are in time again.
    for (const call of this.#head ? subs.flatMap(withElements) : []) call.cookiesDropped = call.cookieLines = undefined
    const lines = cookies.length === 0 ? [] : (client?.tagsCookies === true ? taggedLines : lastLines)(cookies)
    this.#head = { lines, clears: [...clears], setBy: new Set(cookies.map((cookie) => cookie.setBy)) }
  }

  /** The batch's own request saw the cookies before any call changed them, so these lines follow the app's. */
  onPayload (): void {
    const { lines = [], clears = [] } = this.#head ?? {}
    const { reply } = this.#context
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
 * It saves no session that lacks this id, and hooks can still read what the copy holds:
 * https://github.com/fastify/session/blob/v11.1.3/index.js
 */
function keepSessionUnsaved (request: WithSession): void {
  if (request.session?.encryptedSessionId === undefined) return
  request.session = Object.create(request.session, { encryptedSessionId: { value: undefined } })
}
