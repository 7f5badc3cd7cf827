// A link is an entry of `dependsOn`, or a key in a pointer. It takes two bytes to write and hundreds to follow, so a
// batch has only so many, and they are counted before they are made.
import { invalidBatch } from '../../shared/batch/errors.js'

const LINKS_FOR_A_BATCH = 50_000
const LINKS_FOR_A_REQUEST = 20

export class LinkCounter {
  total = 0
  readonly #limit: number

  constructor (maxRequests: number) {
    this.#limit = LINKS_FOR_A_BATCH + LINKS_FOR_A_REQUEST * maxRequests
  }

  count (links: number): void {
    this.total += links
    if (this.total <= this.#limit) return
    throw invalidBatch(`The batch has more than ${this.#limit} dependencies and keys in its references. Split it`)
  }
}
