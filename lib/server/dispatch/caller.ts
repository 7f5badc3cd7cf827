// Stands in for the client of one batch. It sends the engine's calls with that client's headers and
// connection, keeps the cookies that come back, and holds each call to CORS as the client's browser would.
import { AsyncResource } from 'node:async_hooks'
import type { IncomingHttpHeaders } from 'node:http'
import type { MultiplexAroundCall } from '../../../types/options.js'
import { CookieJar } from '../features/cookies/cookie-jar.js'
import { CorsCheck, anonymousHeaders } from '../features/cors/cors.js'
import { acrossOrigins, type Site } from '../features/cookies/site.js'
import { Budget } from './budget.js'
import type { Batch, Call, Done } from './call.js'
import { Connection } from './connection.js'
import { decodeBody } from '../features/decode.js'
import { Exchange } from './exchange.js'
import { HeadReader } from './response-head.js'
import type { Attempt } from '../features/transactions/attempt.js'
import type { Sender } from '../engine/sender.js'
import type { ClientWishes } from '../formats/format.js'
import type { Held } from '../engine/held.js'
import { failure, notRun, refused, type Result } from '../../shared/batch/result.js'
import type { Content, SubRequest } from '../../shared/batch/sub-request.js'
import { Turn } from '../engine/turn.js'
import { CallWrapper } from '../features/around-call.js'
import { BatchLog } from './batch-log.js'
import { CallBuilder, type BuiltCall, type CallRules } from './call-builder.js'
import { inheritedHeaders, ownNames } from './request-headers.js'

/** What all batches of one registration share. */
export interface CallerOptions extends CallRules, Pick<Batch, 'allow' | 'isFromRouter'> {
  readonly maxResponseBytes: number
  readonly aroundCall: MultiplexAroundCall | undefined
  /** Hands a call to the app, and reports the response to its exchange. */
  readonly dispatch: (exchange: Exchange) => void
}

/** The batch that the calls come from. */
export interface Origin extends Pick<Batch, 'parent' | 'onAbandoned'> {
  /** As they arrived. */
  readonly headers: IncomingHttpHeaders
  readonly site: Site
  readonly held: Held
}

export class Caller implements Sender {
  readonly log: BatchLog
  readonly #dispatch: CallerOptions['dispatch']
  readonly #batch: Batch
  readonly #inherited: IncomingHttpHeaders
  readonly #builder: CallBuilder
  readonly #wrapper: CallWrapper | undefined
  /** An exchange gives up its place when it ends. A Set that fills and empties so often costs more. */
  readonly #running: Array<Exchange | undefined> = []
  readonly #site: Site
  readonly #wishes: ClientWishes
  #cookies: CookieJar
  #groupCookies: Map<Attempt, CookieJar> | undefined
  #cors: CorsCheck | undefined
  #afterPreflights: Turn | undefined
  #keepsCookies: boolean
  #abortedBecause: string | undefined

  constructor (options: CallerOptions, { parent, headers, site, held, onAbandoned }: Origin, wishes: ClientWishes) {
    const { allow, isFromRouter, maxResponseBytes, aroundCall } = options
    const connection = new Connection(parent.socket)
    this.#site = site
    this.#wishes = wishes
    this.#cookies = new CookieJar(site)
    this.#keepsCookies = wishes.credentials !== 'omit'
    this.log = new BatchLog(parent.log)
    this.#dispatch = options.dispatch
    const budget = new Budget(maxResponseBytes, held)
    this.#batch = { parent, connection, budget, heads: new HeadReader(), allow, isFromRouter, onAbandoned }
    this.#inherited = inheritedHeaders(headers)
    this.#builder = new CallBuilder(options, parent, this.#inherited)
    this.#wrapper = aroundCall && new CallWrapper(aroundCall, parent, this.log)
  }

  get cookies (): CookieJar {
    return this.#cookies
  }

  /** Holds every call to what the app lets `origin` do. Call it before any is sent. */
  enforceCors (origin: string, allowsCredentials: boolean): void {
    const { parent, connection } = this.#batch
    this.#cors = new CorsCheck({
      origin,
      allowsCredentials,
      mode: this.#wishes.credentials,
      hasCertificate: connection.tls?.authorized === true,
      target: parent.originalUrl,
      ask: (call) => this.#ask(call)
    }, this.#inherited)
    this.#cookies = new CookieJar(acrossOrigins(this.#site, origin, this.#inherited))
    this.#keepsCookies = this.#cors.keepsCookies
  }

  /** The headers that the app gives an answer of the batch route while it is sent. */
  async rehearse (sub: SubRequest): Promise<Result> {
    const target = this.#batch.parent.originalUrl
    const headers = anonymousHeaders(this.#inherited)
    return await this.#ask({
      purpose: 'rehearsal', sub, attempt: undefined, method: 'POST', target, headers, payload: undefined
    })
  }

  send (sub: SubRequest, content: Content, attempt: Attempt | undefined, done: Done): void {
    const jar = this.#jarFor(attempt)
    let call: BuiltCall
    try {
      call = this.#builder.build(sub, content, attempt, this.#keepsCookies ? jar : undefined)
    } catch (error) {
      return done(refused(error))
    }
    const receive = (result: Result): void => {
      if (result.cookies.length > 0 || result.clears !== undefined) {
        sub.cookieChanges = jar.store(result, call.publicTarget, sub, call.headers.cookie)
      }
      if (this.#wishes.decodesBodies === true) decodeBody(result, this.#batch.budget, done)
      else done(result)
    }
    if (this.#wrapper === undefined) this.#start(call, receive)
    else this.#wrapper.wrap(call, (finish) => this.#start(call, finish), receive)
  }

  repeat (result: Result): Result {
    const cost = Math.max(result.cost, result.length)
    let repeated: Result = { ...result, cost }
    const overflow = (why: string): void => { repeated = failure('RESPONSE_TOO_LARGE', `Left out, because ${why}`) }
    this.#batch.budget.take({ size: 0, isWrite: false, overflow }, cost)
    return repeated
  }

  abort (reason: string, attempt?: Attempt): void {
    if (attempt === undefined) this.#abortedBecause = reason
    this.#wrapper?.abort(reason, attempt)
    for (const exchange of this.#running) {
      if (attempt === undefined || exchange?.call.attempt === attempt) exchange?.abort(reason)
    }
  }

  giveBack (bytes: number): void {
    this.#batch.budget.giveBack(bytes)
  }

  noteWriteOutside (member: SubRequest): void {
    this.log.reportWriteOutside(member)
  }

  logError (err: unknown, message: string): void {
    this.log.write('error', { err }, message)
  }

  #start (call: BuiltCall, done: Done): void {
    if (this.#cors === undefined) this.#exchange(call, done)
    else this.#sendAcrossOrigins(call, this.#cors).then(done)
  }

  async #sendAcrossOrigins (call: BuiltCall, cors: CorsCheck): Promise<Result> {
    const refusal = await cors.refusalOf(call, ownNames(call.ownHeaders))
    if (refusal !== undefined) return refusal
    // Preflights may end together, long after the scheduler has let their calls go, so these are paced again.
    this.#afterPreflights ??= new Turn()
    await this.#afterPreflights.waitInLine()
    const result = await new Promise<Result>((resolve) => this.#exchange(call, resolve))
    const visible = cors.visiblePart(call, result)
    this.giveBack(result.cost - visible.cost)
    return visible
  }

  /** For a request of the plugin's own, whose answer does not go to the client. */
  async #ask (call: Call): Promise<Result> {
    const result = await new Promise<Result>((resolve) => this.#exchange(call, resolve))
    this.giveBack(result.cost)
    return result
  }

  #exchange (call: Call, done: Done): void {
    // A call that had to wait for something may find its batch or its transaction over.
    if (this.#abortedBecause !== undefined) return done(notRun(this.#abortedBecause))
    if (call.attempt?.open === false) return done(notRun('its transaction had ended'))

    const place = this.#running.length
    const exchange = new Exchange(call, this.#batch, (result) => {
      this.#running[place] = undefined
      done(result)
    })
    this.#running.push(exchange)
    if (call.attempt !== undefined) call.attempt.handler = exchange.handler
    try {
      // A context of its own, so that a hook's AsyncLocalStorage.enterWith() cannot reach its neighbours.
      new AsyncResource('fastify-multiplex').runInAsyncScope(this.#dispatch, undefined, exchange)
    } catch (err) {
      this.log.write('error', { err, index: call.sub.index }, 'the app threw while it routed a sub-request')
      exchange.broken()
    }
  }

  /** The members of a group see each other's cookies, and others see them only after the commit. */
  #jarFor (attempt: Attempt | undefined): CookieJar {
    if (attempt === undefined) return this.#cookies
    this.#groupCookies ??= new Map()
    const known = this.#groupCookies.get(attempt)
    if (known !== undefined) return known
    const jar = this.#cookies.fork()
    this.#groupCookies.set(attempt, jar)
    attempt.afterCommit(() => this.#cookies.commit(jar))
    return jar
  }
}
