// `maxResponseBytes` for one batch. Responses take from it while they are produced, so nothing is held
// that has not been paid for, and a result that is thrown away gives its bytes back.

/** A response body, as the budget sees it. */
export interface Spender {
  readonly size: number
  /** Cuts the response, which gives its bytes back. */
  overflow: () => void
}

export class Budget {
  readonly limit: number
  /** Bodies that are still being produced. */
  readonly growing = new Set<Spender>()
  #left: number

  constructor (limit: number) {
    this.limit = limit
    this.#left = limit
  }

  /** Makes room by cutting the largest growing body, so that an endless stream fails alone. */
  take (asker: Spender, bytes: number): boolean {
    while (bytes > this.#left) {
      const largest = this.#largest(asker, asker.size + bytes)
      largest.overflow()
      if (largest === asker) return false
    }
    this.#left -= bytes
    return true
  }

  giveBack (bytes: number): void {
    this.#left += bytes
  }

  #largest (asker: Spender, wouldBe: number): Spender {
    let largest = asker
    let size = wouldBe
    for (const other of this.growing) {
      if (other.size <= size) continue
      largest = other
      size = other.size
    }
    return largest
  }
}
