// `maxResponseBytes` for one batch. Responses take from it, and from the server's memory, while they are produced.
// So nothing is held that has not been paid for, and a result that is thrown away gives its bytes back.
import { NO_ROOM, type MemoryLease } from '../engine/memory-lease.js'

/** A read that is cut can be sent again, and a write cannot, so this much of a write's response always has room. */
const WRITE_ALLOWANCE = 8192

/** A response, as the budget sees it. */
export interface Spender {
  readonly size: number
  readonly isWrite: boolean
  /** Cuts the response, which gives its bytes back. */
  overflow: (why: string) => void
}

export class ResponseBudget {
  /** Bodies that are still being produced. */
  readonly growing = new Set<Spender>()
  readonly #limit: number
  readonly #lease: MemoryLease
  #left: number

  constructor (limit: number, lease: MemoryLease) {
    this.#limit = limit
    this.#lease = lease
    this.#left = limit
  }

  /** Makes room by cutting the largest growing body, so that an endless stream fails alone. */
  take (asker: Spender, bytes: number): boolean {
    if (bytes === 0 || this.#isAllowed(asker, asker.size + bytes)) {
      this.#lease.add(bytes)
    } else {
      while (bytes > this.#left || !this.#lease.take(bytes)) {
        const largest = this.#largest(asker, asker.size + bytes)
        const pastLimit = `the batch's responses would pass "maxResponseBytes" (${this.#limit})`
        largest.overflow(bytes > this.#left ? pastLimit : NO_ROOM)
        if (largest === asker) return false
      }
    }
    this.#left -= bytes
    return true
  }

  giveBack (bytes: number): void {
    this.#left += bytes
    this.#lease.giveBack(bytes)
  }

  #largest (asker: Spender, wouldBe: number): Spender {
    let largest = asker
    let size = wouldBe
    for (const other of this.growing) {
      if (other.size <= size || this.#isAllowed(other, other.size)) continue
      largest = other
      size = other.size
    }
    return largest
  }

  #isAllowed ({ isWrite }: Spender, size: number): boolean {
    return isWrite && size <= Math.min(WRITE_ALLOWANCE, this.#limit)
  }
}
