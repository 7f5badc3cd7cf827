import { isUtf8 } from 'node:buffer'

/** A producer is paused after this much, so that timers and other requests get a turn. */
const BURST_BYTES = 256 * 1024
const BURST_CHUNKS = 256

export type Chunk = string | Buffer

/** The bytes that all response bodies of one batch may hold together. */
export class Budget {
  #left: number
  /** Bodies that are still being produced. */
  readonly growing = new Set<Collector>()

  constructor (limit: number) {
    this.#left = limit
  }

  /** Makes room by cutting the largest growing body, so that an endless stream fails alone. */
  take (body: Collector, bytes: number): boolean {
    while (bytes > this.#left) {
      let largest = body
      for (const other of this.growing) {
        if (other.size > (largest === body ? body.size + bytes : largest.size)) largest = other
      }
      largest.overflow()
      if (largest === body) return false
    }
    this.#left -= bytes
    return true
  }

  giveBack (bytes: number): void {
    this.#left += bytes
  }
}

/** Gathers one response body within the budget. */
export class Collector {
  size = 0
  readonly #budget: Budget
  readonly #owner: { tooLarge: () => void }
  /** Each burst is joined, so a stream of tiny chunks costs its bytes and not an object for each. */
  #bursts: Buffer[] | undefined
  #chunks: Buffer[] | undefined
  #burstStart = 0

  constructor (budget: Budget, owner: { tooLarge: () => void }) {
    this.#budget = budget
    this.#owner = owner
  }

  /** Returns false when the producer should pause for a turn of the event loop. */
  add (chunk: Buffer): boolean {
    if (!this.#take(chunk.length)) return false
    this.#budget.growing.add(this)
    const chunks = this.#chunks ??= []
    chunks.push(chunk)
    if (chunks.length < BURST_CHUNKS && this.size - this.#burstStart < BURST_BYTES) return true
    this.#bursts ??= []
    this.#bursts.push(Buffer.concat(chunks.splice(0)))
    this.#burstStart = this.size
    return false
  }

  /** The whole body, as text if it is UTF-8, or `undefined` when it did not fit. */
  finish (last: Chunk, declaredLength: number): Chunk | undefined {
    if (!this.#take(Buffer.byteLength(last))) return undefined
    let body = last
    if (this.#chunks !== undefined) {
      body = Buffer.concat([...this.#bursts ?? [], ...this.#chunks, Buffer.from(last)])
      this.#forget()
    }
    // A client stops reading at the declared length.
    if (this.size > declaredLength) body = Buffer.from(body).subarray(0, declaredLength)
    if (typeof body === 'string') return body.toWellFormed()
    return isUtf8(body) ? body.toString() : body
  }

  discard (): void {
    this.#budget.giveBack(this.size)
    this.size = 0
    this.#forget()
  }

  overflow (): void {
    this.discard()
    this.#owner.tooLarge()
  }

  #take (bytes: number): boolean {
    if (!this.#budget.take(this, bytes)) return false
    this.size += bytes
    return true
  }

  #forget (): void {
    this.#budget.growing.delete(this)
    this.#bursts = this.#chunks = undefined
  }
}
