import { AsyncResource } from 'node:async_hooks'
import type { IncomingHttpHeaders } from 'node:http'
import type { FastifyInstance, FastifyRequest } from 'fastify'
import type { Attempt } from './attempt.js'
import { Refusal, quote } from '../errors.js'
import type { Settings } from '../options.js'
import type { Shutdown } from '../shutdown.js'
import type { Content, Result, SubRequest } from '../sub-request.js'
import { toPayload } from './body.js'
import { Budget } from './collector.js'
import { CookieJar } from './cookies.js'
import { Exchange, type Call, type Dispatcher } from './exchange.js'
import { headerBytes, inheritedHeaders, setOwnHeaders } from './headers.js'
import { toTarget } from '../path.js'
import { Connection } from './socket.js'

/** What all batches of one registration share. */
export interface Host {
  readonly app: FastifyInstance
  readonly settings: Settings
  readonly shutdown: Shutdown
  readonly dispatch: Dispatcher
  readonly methods: ReadonlySet<string>
  readonly maxHeaderSize: number
  /** Fastify's `requestIdHeader`; empty when there is none. */
  readonly idHeader: string
}

/** Makes the calls of one batch in the name of its client. */
export class Caller {
  readonly parent: FastifyRequest
  readonly app: FastifyInstance
  readonly settings: Settings
  readonly shutdown: Shutdown
  readonly connection: Connection
  readonly budget: Budget
  readonly cookies: CookieJar
  readonly #host: Host
  readonly #inherited: IncomingHttpHeaders
  readonly #inheritedBytes: number
  readonly #sharesId: boolean
  readonly #running = new Set<Exchange>()

  constructor (host: Host, parent: FastifyRequest) {
    this.parent = parent
    this.app = host.app
    this.settings = host.settings
    this.shutdown = host.shutdown
    this.connection = new Connection(parent.socket)
    this.budget = new Budget(host.settings.maxResponseBytes)
    this.cookies = new CookieJar(parent)
    this.#host = host
    this.#inherited = inheritedHeaders(parent)
    this.#inheritedBytes = headerBytes(this.#inherited)
    this.#sharesId = this.#inherited[host.idHeader] === parent.id
  }

  /** Throws a Refusal when the sub-request cannot be sent. Otherwise calls `done` once, later. */
  send (sub: SubRequest, content: Content, attempt: Attempt | undefined, startedAt: number, done: Call['done']): void {
    const { methods, maxHeaderSize } = this.#host
    if (!methods.has(sub.method)) {
      throw new Refusal(`The method ${quote(sub.method)} is not supported. Use one of ${[...methods].join(', ')}`)
    }
    const target = toTarget(content)
    const headers = this.#headersFor(sub, target, attempt)
    if (content.headers !== undefined) setOwnHeaders(headers, content.headers, this.settings.maySet)
    if (target.length + (content.headers === undefined ? this.#inheritedBytes : headerBytes(headers)) > maxHeaderSize) {
      throw new Refusal(`The path and headers are over the server's limit of ${maxHeaderSize} bytes. Move the data into the body`)
    }

    const payload = toPayload(content)
    if (payload !== undefined) {
      headers['content-type'] ??= payload.defaultType
      headers['content-length'] = String(payload.bytes.length)
    } else if (sub.method === 'POST' || sub.method === 'PUT' || sub.method === 'PATCH') {
      headers['content-length'] = '0'
    }

    const exchange = new Exchange(this, { sub, target, headers, payload: payload?.bytes, attempt, startedAt, done })
    this.#running.add(exchange)
    try {
      // A context of its own, so that a hook's AsyncLocalStorage.enterWith() cannot reach its neighbours.
      new AsyncResource('fastify-multiplex').runInAsyncScope(this.#host.dispatch, undefined, exchange)
    } catch (err) {
      this.parent.log.error({ err, index: sub.index }, 'the app threw while it routed a sub-request')
      exchange.broken()
    }
  }

  /** For a sub-request that would otherwise get the batch's own request id. */
  idFor (sub: SubRequest): string {
    return `${this.parent.id}.${sub.index}`
  }

  receive (exchange: Exchange, result: Result): void {
    const { attempt, target, done } = exchange.call
    this.#running.delete(exchange)
    if (result.cookies.length > 0) (attempt ?? this).cookies.store(result.cookies, target)
    done(result)
  }

  /** Aborts what is running: everything, or the members of one attempt. */
  abort (reason: string, attempt?: Attempt): void {
    for (const exchange of this.#running) {
      if (attempt === undefined || exchange.call.attempt === attempt) exchange.abort(reason)
    }
  }

  #headersFor (sub: SubRequest, target: string, attempt: Attempt | undefined): IncomingHttpHeaders {
    const headers = { ...this.#inherited }
    if (this.#sharesId) headers[this.#host.idHeader] = this.idFor(sub)
    const jar = (attempt ?? this).cookies
    if (!jar.isEmpty) {
      headers.cookie = jar.headerFor(target, headers.cookie)
      if (headers.cookie === '') delete headers.cookie
    }
    return headers
  }
}
