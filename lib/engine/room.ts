// References let a small batch build large calls, so what they copy is paid for out of `bodyLimit`, before it
// is copied. Measuring is work too, also for a copy that is then refused, so it has a limit of its own.
import { Refusal } from '../model/errors.js'
import { isContainer, sizeOf } from '../model/json.js'
import type { SubRequest } from '../model/sub-request.js'

/** The values that fit add up to the room once. The rest is slack for those that do not. */
const MEASURE_AT_MOST_ROOMS = 4
/** Shorter strings are cheap enough to measure each time. */
const LONG_STRING = 256

/** What a batch has left of `bodyLimit`. */
export class Room {
  readonly #total: number
  readonly #sizes = new Map<unknown, number>()
  readonly #paid = new Map<SubRequest, number>()
  #left: number
  #measured = 0

  constructor (bytes: number) {
    this.#total = bytes
    this.#left = bytes
  }

  /** The bytes of a value as JSON, or any number that is too large when it cannot fit. */
  measure (value: unknown): number {
    if (Buffer.isBuffer(value)) return value.length
    const isLarge = isContainer(value) || (typeof value === 'string' && value.length > LONG_STRING)
    if (!isLarge) return sizeOf(value, this.#total)

    let size = this.#sizes.get(value)
    if (size === undefined) {
      if (this.#measured > MEASURE_AT_MOST_ROOMS * this.#total) return Infinity
      size = sizeOf(value, this.#total)
      this.#sizes.set(value, size)
      this.#measured += Math.min(size, this.#total)
    }
    return size
  }

  /** Whether `sub` could pay `bytes`. A retry may use again what it paid before. */
  fits (sub: SubRequest, bytes: number): boolean {
    return bytes <= this.#left + this.#paidBy(sub)
  }

  check (sub: SubRequest, bytes: number): void {
    if (this.fits(sub, bytes)) return
    throw new Refusal('Its references would grow the batch past "bodyLimit". Copy less, or split the batch')
  }

  /** Makes `bytes` the whole price of `sub`. It stays paid if the call then fails. */
  pay (sub: SubRequest, bytes: number): void {
    this.check(sub, bytes)
    this.#left -= bytes - this.#paidBy(sub)
    this.#paid.set(sub, bytes)
  }

  #paidBy (sub: SubRequest): number {
    return this.#paid.get(sub) ?? 0
  }
}
