// Tells when a batch has kept the event loop for too long, and lets other requests in.
import { performance } from 'node:perf_hooks'

export const MAX_TURN_MS = 100

export class Turn {
  #startedAt = performance.now()

  hasLasted (milliseconds: number): boolean {
    return performance.now() - this.#startedAt > milliseconds
  }

  /** Two immediates, because one that is set while a socket is read runs before any other is read. */
  giveWay (goOn: () => void): void {
    setImmediate(() => setImmediate(() => {
      this.#startedAt = performance.now()
      goOn()
    }))
  }
}
