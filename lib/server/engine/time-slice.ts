// Tells when a batch has kept the event loop for too long, and lets other requests in.
import { performance } from 'node:perf_hooks'

export const MAX_SLICE_MS = 100

/** Two immediates, because one that is set while a socket is read runs before any other is read. */
export function yieldToEventLoop (goOn: () => void): void {
  setImmediate(() => setImmediate(goOn))
}

export class TimeSlice {
  #startedAt = performance.now()
  #lastInLine: Promise<void> | undefined

  hasLasted (milliseconds: number): boolean {
    return performance.now() - this.#startedAt > milliseconds
  }

  /** Yields to the event loop, and starts a new slice. */
  renew (goOn: () => void): void {
    yieldToEventLoop(() => {
      this.#startedAt = performance.now()
      goOn()
    })
  }

  pause (): Promise<void> {
    return new Promise((resolve) => this.renew(resolve))
  }

  /** Lets those who wait go on one by one, and renews the slice between them when it is over. */
  waitInLine (): Promise<void> {
    this.#lastInLine = Promise.resolve(this.#lastInLine).then(async () => {
      if (this.hasLasted(MAX_SLICE_MS)) await this.pause()
    })
    return this.#lastInLine
  }
}
