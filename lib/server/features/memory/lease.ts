// One batch's share of the server's memory. The rule of admission: a batch starts when its calls fit, and the calls of
// all batches leave room for results. Until then it waits.
import type { IncomingHttpHeaders } from 'node:http'
import type { FastifyReply } from 'fastify'
import { MultiplexError } from '../../../shared/batch/errors.js'
import { NO_ROOM, type MemoryLease } from '../../engine/memory-lease.js'
import type { MemoryRules } from './limits.js'
import type { ServerMemory } from './memory.js'
import { StallDetector } from './stall-detector.js'
import { LINK_BYTES, callWeight, expectedWeight, mostCallsIn, parsedWeight } from './weights.js'

export class CountedLease implements MemoryLease {
  callBytes = 0
  readonly #memory: ServerMemory
  readonly #rules: MemoryRules
  #giveUpAt: number | undefined
  #bytes = 0
  #bodyBytes = 0
  /** For its body and its calls. A handler that is still at work keeps these in memory. */
  #claimed = 0
  #pins = 0
  #isClosed = false
  #reader: StallDetector | undefined

  constructor (memory: ServerMemory, rules: MemoryRules) {
    this.#memory = memory
    this.#rules = rules
  }

  /** Nothing is set aside yet, or a client that sends its body slowly could keep others out. */
  waitToRead (headers: IncomingHttpHeaders, bodyLimit: number): Promise<void> | undefined {
    this.callBytes = callWeight(headers)
    const length = Number(headers['content-length'] ?? 0)
    // Fastify is about to refuse it.
    if (length > bodyLimit) return undefined
    const bytes = expectedWeight(length) + this.#mostForCalls(length)
    return this.#mayStart(bytes) ? undefined : this.#wait(bytes, 0, () => bytes)
  }

  admit (body: Buffer): Promise<void> | undefined {
    this.#bodyBytes = parsedWeight(body)
    this.#refuseIfTooLarge(this.#bodyBytes)
    const bytes = this.#bodyBytes + this.#mostForCalls(body.length)
    const claim = (): number => {
      this.#claim(bytes)
      return 0
    }
    if (!this.#mayStart(bytes)) return this.#wait(bytes, body.length, claim)
    claim()
  }

  addCopyOfBody (): void {
    this.add(this.#bodyBytes)
  }

  claimCalls (calls: number, links: number): void {
    const more = this.#bodyBytes + calls * this.callBytes + links * LINK_BYTES - this.#claimed
    this.#refuseIfTooLarge(this.#bytes + more)
    if (more > 0 && !this.#hasRoomFor(more)) throw busy()
    this.#claim(more)
  }

  fits (bytes: number): boolean {
    return this.#memory.held + bytes <= this.#rules.maxHeldBytes
  }

  take (bytes: number): boolean {
    if (!this.#hasRoomFor(bytes)) return false
    this.add(bytes)
    return true
  }

  add (bytes: number): void {
    if (!this.#isClosed) this.#become(Math.max(this.#bytes + bytes, this.#claimed), this.#claimed)
  }

  giveBack (bytes: number): void {
    this.add(-bytes)
  }

  pin (): () => void {
    let isPinned = true
    const unpin = (): void => {
      clearTimeout(timer)
      if (isPinned && --this.#pins === 0 && this.#isClosed) this.close()
      isPinned = false
    }
    // Some handlers never answer a client that has gone.
    const timer = setTimeout(unpin, this.#rules.timeout).unref()
    this.#pins++
    return unpin
  }

  /** The reply is about to be written. */
  watchReader (reply: FastifyReply, isStream: boolean): void {
    if (this.#isClosed || this.#reader !== undefined) return
    this.#reader = new StallDetector(reply, isStream, this.#rules.timeout, () => this.#release())
    this.#memory.readers.add(this.#reader)
    this.#memory.checkReadersSoon()
  }

  close (): void {
    this.#release()
    this.#memory.serveWaiters()
  }

  #release (): void {
    this.#isClosed = true
    if (this.#reader !== undefined) this.#memory.readers.delete(this.#reader)
    this.#reader = undefined
    const pinned = this.#pins > 0 ? this.#claimed : 0
    this.#become(pinned, pinned)
  }

  #become (bytes: number, claimed: number): void {
    this.#memory.held += bytes - this.#bytes
    this.#memory.claimed += claimed - this.#claimed
    this.#bytes = bytes
    this.#claimed = claimed
  }

  #claim (bytes: number): void {
    if (!this.#isClosed) this.#become(this.#bytes + bytes, this.#claimed + bytes)
  }

  /** Set aside until the batch is parsed and its calls are counted. */
  #mostForCalls (length: number): number {
    return Math.min(mostCallsIn(length), this.#rules.mostCalls) * this.callBytes
  }

  #refuseIfTooLarge (bytes: number): void {
    if (bytes <= Math.max(this.#rules.maxHeldBytes, this.#rules.mostForOneBatch)) return
    throw new MultiplexError('BATCH_TOO_LARGE', 'The batch would take more memory than the server has. Split it')
  }

  get #isAlone (): boolean {
    return this.#memory.held - this.#memory.parked === this.#bytes
  }

  #hasRoomFor (bytes: number): boolean {
    const { maxHeldBytes, mostForOneBatch } = this.#rules
    return this.fits(bytes) || (this.#isAlone && this.#bytes + bytes <= mostForOneBatch) ||
      this.#memory.makeRoom(bytes, maxHeldBytes)
  }

  #mayStart (bytes: number, ahead = 0): boolean {
    const { maxHeldBytes, forResults } = this.#rules
    const leavesRoom = this.#memory.claimed + ahead + bytes <= maxHeldBytes - forResults
    if (leavesRoom && this.fits(ahead + bytes)) return true
    // Only a dropped reply can help, and the first in line asks for that.
    return ahead === 0 && (this.#isAlone || (leavesRoom && this.#memory.makeRoom(bytes, maxHeldBytes)))
  }

  /** `parked` is what it holds meanwhile. `start` gives what it is about to take, and has not yet. */
  #wait (bytes: number, parked: number, start: () => number): Promise<void> {
    const memory = this.#memory
    const giveUpAt = this.#giveUpAt ??= performance.now() + this.#rules.waitMs
    const park = (size: number): void => {
      memory.held += size
      memory.parked += size
    }
    memory.warn(this.#rules.maxHeldBytes)
    park(parked)
    return new Promise((resolve, reject) => memory.addWaiter((ahead) => {
      const mayStart = !this.#isClosed && this.#mayStart(bytes, ahead)
      if (!mayStart && !this.#isClosed && performance.now() < giveUpAt) return undefined
      park(-parked)
      if (mayStart) resolve()
      else reject(busy())
      return mayStart ? start() : 0
    }))
  }
}

function busy (): MultiplexError {
  return new MultiplexError('BUSY', `Nothing ran, because ${NO_ROOM}. Try again later`)
}
