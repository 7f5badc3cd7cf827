// What a client has learnt about its server, so that no mistake costs a round trip twice.
import type { Call } from './call.js'
import { RecentSet } from './recent.js'

export class Lessons {
  /** Each is the method and path of a call that a batch could not run. */
  readonly #refused = new RecentSet()
  #pausedUntil = 0

  /** Why batching has been given up for a while, if it has. */
  get pauseReason (): string | undefined {
    return Date.now() < this.#pausedUntil ? 'The server has lately turned batches away' : undefined
  }

  pause (milliseconds: number): void {
    this.#pausedUntil = Date.now() + milliseconds
  }

  noteRefused (call: Call): void {
    this.#refused.add(routeOf(call))
  }

  reasonToGoDirect (call: Call): string | undefined {
    return this.#refused.has(routeOf(call)) ? 'The server has refused this path in a batch' : this.pauseReason
  }
}

function routeOf ({ request, url }: Call): string {
  return request.method + url.pathname
}
