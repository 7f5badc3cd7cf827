import type { ResponseBudget, Spender } from './response-budget.js'

/** A producer is paused after this much, so that timers and other requests get a turn. */
const BURST_BYTES = 256 * 1024
const BURST_CHUNKS = 256
/** One character beyond Latin-1 makes V8 hold a text in twice its bytes, so from here on it is kept as bytes. */
const LONG_TEXT = 32_000

export type Chunk = string | Buffer

interface BodyOwner {
  tooLarge: (why: string) => void
}

/** Gathers one response body within the budget. */
export class Collector implements Spender {
  size = 0
  readonly isWrite: boolean
  readonly #budget: ResponseBudget
  readonly #owner: BodyOwner
  /** Each burst is joined, so a stream of tiny chunks costs its bytes and not an object for each. */
  #bursts: Buffer[] | undefined
  #chunks: Buffer[] | undefined
  #burstStart = 0

  constructor (budget: ResponseBudget, owner: BodyOwner, isWrite = false) {
    this.isWrite = isWrite
    this.#budget = budget
    this.#owner = owner
  }

  /** Returns false when the producer should pause for a turn of the event loop. */
  add (chunk: Buffer): boolean {
    if (!this.#take(chunk.length)) return false
    this.#budget.growing.add(this)
    this.#chunks ??= []
    this.#chunks.push(chunk)
    if (this.#chunks.length < BURST_CHUNKS && this.size - this.#burstStart < BURST_BYTES) return true
    this.#bursts ??= []
    this.#bursts.push(Buffer.concat(this.#chunks.splice(0)))
    this.#burstStart = this.size
    return false
  }

  /** The whole body, or `undefined` when it did not fit. Text that came in one piece mostly stays text. */
  finish (last: Chunk): Chunk | undefined {
    const bytes = Buffer.byteLength(last)
    if (!this.#take(bytes)) return undefined
    const staysText = typeof last === 'string' && (bytes === last.length || bytes < LONG_TEXT)
    // Bytes are copied, because their producer may use its buffer again.
    if (this.#chunks === undefined) return staysText ? last : Buffer.from(last)
    const body = Buffer.concat([...this.#bursts ?? [], ...this.#chunks, Buffer.from(last)])
    this.#forget()
    return body
  }

  discard (): void {
    this.#budget.giveBack(this.size)
    this.size = 0
    this.#forget()
  }

  overflow (why: string): void {
    this.discard()
    this.#owner.tooLarge(why)
  }

  #take (bytes: number): boolean {
    if (!this.#budget.take(this, bytes)) return false
    this.size += bytes
    return true
  }

  #forget (): void {
    this.#budget.growing.delete(this)
    this.#bursts = undefined
    this.#chunks = undefined
  }
}
