// What a client has learnt about its server, so that no mistake costs a round trip twice.
import { ORDER_HEADER } from '../shared/http/header-names.js'
import { NAMED_LIMIT } from '../shared/http/limits.js'
import { sizeOf, type Call } from './call.js'
import { RecentSet } from './recent.js'
import type { ClientSettings } from './settings.js'

const PAUSE_WITHOUT_ENDPOINT_MS = 60_000
const PAUSE_WITHOUT_LOGIN_MS = 10_000
/** A limit may have been a passing one, or that of another user's plan. */
const LOWERED_FOR_MS = 60_000

type Limits = Pick<ClientSettings, 'maxRequests' | 'maxBytes'>

export const REFUSED_IN_BATCH = 'The server has refused it in a batch'

export class ServerCapabilities {
  /** The bytes of the largest batch that the server has run. */
  largestAccepted = 0
  /** Each is the method and path of a call that a batch could not run. */
  readonly #refused = new RecentSet()
  #pausedUntil = 0
  #turnedAwayInARow = 0
  #order: string | null | undefined
  readonly #settings: Limits
  #lowered: Limits
  #loweredUntil = 0

  constructor (settings: ClientSettings) {
    this.#order = settings.order
    this.#settings = this.#lowered = settings
  }

  get #limits (): Limits {
    return Date.now() < this.#loweredUntil ? this.#lowered : this.#settings
  }

  /** Whether calls are known to have no order to keep. */
  get isParallel (): boolean {
    return this.#order === 'parallel'
  }

  /** Why batching has been given up for a while, if it has. */
  get pauseReason (): string | undefined {
    return Date.now() < this.#pausedUntil ? 'The server has refused a batch' : undefined
  }

  isFull (batch: Call[], moreBytes: number): boolean {
    const { maxRequests, maxBytes } = this.#limits
    return batch.length >= maxRequests || sizeOf(batch) + moreBytes > maxBytes
  }

  reasonToGoDirect (call: Call): string | undefined {
    return this.#refused.has(routeOf(call)) ? REFUSED_IN_BATCH : this.pauseReason
  }

  /** For a batch that ran under the client's own order, or else the server's. */
  noteAccepted ({ headers }: Response, bytes: number): void {
    this.largestAccepted = Math.max(this.largestAccepted, bytes)
    this.#order = headers.get(ORDER_HEADER) ?? this.#order
    this.#turnedAwayInARow = 0
  }

  noteRefused (call: Call): void {
    this.#refused.add(routeOf(call))
  }

  /** A 413 that names no limit, such as a proxy's, is taken to be about bytes. */
  noteTooLarge (calls: Call[], message: string): void {
    const limit = Number(NAMED_LIMIT.exec(message)?.[1])
    let { maxRequests, maxBytes } = this.#limits
    if (limit < calls.length) maxRequests = Math.min(maxRequests, limit)
    else maxBytes = Math.min(maxBytes, sizeOf(calls) / 2 + 1)
    this.#lowered = { maxRequests, maxBytes }
    this.#loweredUntil = Date.now() + LOWERED_FOR_MS
  }

  noteNoEndpoint (): void {
    this.#pausedUntil = Date.now() + PAUSE_WITHOUT_ENDPOINT_MS
  }

  /** Once may be a token that has just expired. Twice is a visitor who has none. */
  noteNoLogin (): void {
    if (++this.#turnedAwayInARow >= 2) this.#pausedUntil = Date.now() + PAUSE_WITHOUT_LOGIN_MS
  }
}

function routeOf ({ request, url }: Call): string {
  return request.method + url.pathname
}
