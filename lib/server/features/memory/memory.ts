// `maxHeldBytes`: what all batches of a server hold at once. Each has a lease, which counts its items, its calls and
// its results until the answer has left. To make room, answers that nobody reads are dropped.
import type { IncomingHttpHeaders } from 'node:http'
import { setTimeout as sleep } from 'node:timers/promises'
import { getHeapStatistics } from 'node:v8'
import type { FastifyBaseLogger, FastifyInstance, FastifyReply } from 'fastify'
import { MultiplexError } from '../../../shared/batch/errors.js'
import { NO_ROOM, type MemoryLease } from '../../engine/memory-lease.js'
import { StallDetector, STOPPED_AFTER_MS } from './stall-detector.js'
import { CALL_BYTES, LINK_BYTES, callWeight, parsedWeight } from './weights.js'

const { heap_size_limit: HEAP_LIMIT } = getHeapStatistics()
/** Text can take twice its bytes, an answer is copied on its way out, and the app needs memory too. */
const DEFAULT_SHARE_OF_HEAP = Math.floor(HEAP_LIMIT / 4)
/** A batch that is alone may pass the limit, so that a low one does not refuse everything. But not this. */
const MOST_FOR_ONE_BATCH = HEAP_LIMIT / 2
const POLL_MS = 50

export interface MemoryRules {
  readonly maxHeldBytes: number
  readonly maxResponseBytes: number
  readonly timeout: number
}

interface Limits extends Omit<MemoryRules, 'maxHeldBytes'> {
  readonly maxHeldBytes: number | undefined
  readonly maxRequests: number
  readonly bodyLimit: number
}

export function rulesFor ({ maxHeldBytes, maxResponseBytes, timeout, maxRequests, bodyLimit }: Limits): MemoryRules {
  const oneFullBatch = bodyLimit + maxRequests * CALL_BYTES + maxResponseBytes
  return { maxHeldBytes: maxHeldBytes ?? Math.max(DEFAULT_SHARE_OF_HEAP, oneFullBatch), maxResponseBytes, timeout }
}

const memories = new WeakMap<FastifyInstance, ServerMemory>()

/** All registrations on one server share the count. */
export function memoryOf (root: FastifyInstance): ServerMemory {
  const memory = memories.get(root) ?? new ServerMemory(root.log)
  if (!memories.has(root)) root.addHook('onClose', async () => memory.stopChecking())
  memories.set(root, memory)
  return memory
}

class ServerMemory {
  held = 0
  /** The leases whose answers are being sent. */
  readonly sending = new Set<CountedLease>()
  readonly #log: FastifyBaseLogger
  #hasWarned = false
  #nextCheck: NodeJS.Timeout | undefined

  constructor (log: FastifyBaseLogger) {
    this.#log = log
  }

  /** One timer serves all answers, because most have left long before it fires. */
  checkReadersSoon (): void {
    this.#nextCheck ??= setTimeout(() => {
      this.#nextCheck = undefined
      for (const lease of this.sending) lease.dropIfUnread()
      if (this.sending.size > 0) this.checkReadersSoon()
    }, STOPPED_AFTER_MS / 3).unref()
  }

  /** For a server that has closed. An answer that is still being sent keeps its check. */
  stopChecking (): void {
    if (this.sending.size === 0) clearTimeout(this.#nextCheck)
  }

  /** Drops as few answers as it takes to get down to `bytes`, those that have waited longest first. */
  getDownTo (bytes: number): boolean {
    const stopped = [...this.sending].filter((lease) => lease.hasStopped)
    for (const lease of stopped.sort((one, other) => other.stalledMs - one.stalledMs)) {
      if (this.held > bytes) lease.drop()
    }
    return this.held <= bytes
  }

  warn (maxHeldBytes: number): void {
    if (!this.#hasWarned) this.#log.warn({ held: this.held, maxHeldBytes }, `fastify-multiplex: ${NO_ROOM}`)
    this.#hasWarned = true
  }
}

export class CountedLease implements MemoryLease {
  callBytes = 0
  readonly #memory: ServerMemory
  readonly #rules: MemoryRules
  #bytes = 0
  #bodyBytes = 0
  /** What a handler that is still at work keeps in memory. */
  #pinnedBytes = 0
  #pins = 0
  #isClosed = false
  #reader: StallDetector | undefined

  constructor (memory: ServerMemory, rules: MemoryRules) {
    this.#memory = memory
    this.#rules = rules
  }

  /** Only for a lease whose answer is being sent. */
  get stalledMs (): number {
    return (this.#reader as StallDetector).stalledMs
  }

  get hasStopped (): boolean {
    return this.#reader?.hasStopped === true
  }

  /** There has to be room for its reply too. */
  admit (body: Buffer): Promise<void> | undefined {
    const bytes = parsedWeight(body)
    this.#bodyBytes = bytes
    if (!this.#hasRoomToStart(bytes) || !this.fits(bytes)) return this.#waitForRoom(bytes)
    this.#claim(bytes)
  }

  addCopyOfBody (): void {
    this.add(this.#bodyBytes)
  }

  claimCalls (calls: number, links: number, headers: IncomingHttpHeaders): void {
    this.callBytes = callWeight(headers)
    this.#claim(calls * this.callBytes + links * LINK_BYTES)
  }

  #claim (bytes: number): void {
    if (this.#bytes + bytes > Math.max(this.#rules.maxHeldBytes, MOST_FOR_ONE_BATCH)) {
      throw new MultiplexError('BATCH_TOO_LARGE', 'The batch would take more memory than the server has. Split it')
    }
    if (!this.take(bytes)) throw busy()
    this.#pinnedBytes = this.#bytes
  }

  fits (bytes: number): boolean {
    return this.#memory.held + bytes <= this.#rules.maxHeldBytes
  }

  take (bytes: number): boolean {
    const mayPass = this.#memory.held === this.#bytes && this.#bytes + bytes <= MOST_FOR_ONE_BATCH
    if (!this.fits(bytes) && !mayPass && !this.#makeRoom(bytes)) return false
    this.add(bytes)
    return true
  }

  add (bytes: number): void {
    if (!this.#isClosed) this.#become(this.#bytes + bytes)
  }

  giveBack (bytes: number): void {
    this.add(-bytes)
  }

  pin (): () => void {
    let isPinned = true
    const unpin = (): void => {
      clearTimeout(timer)
      if (isPinned && --this.#pins === 0 && this.#isClosed) this.#become(0)
      isPinned = false
    }
    // Some handlers never answer a client that has gone.
    const timer = setTimeout(unpin, this.#rules.timeout).unref()
    this.#pins++
    return unpin
  }

  /** The answer is about to be written. One that is not read for the length of `timeout` is dropped. */
  watchReader (reply: FastifyReply, isStream: boolean): void {
    if (this.#isClosed || this.#reader !== undefined) return
    this.#reader = new StallDetector(reply, isStream)
    this.#memory.sending.add(this)
    this.#memory.checkReadersSoon()
  }

  dropIfUnread (): void {
    if (this.hasStopped && this.stalledMs >= this.#rules.timeout) this.drop()
  }

  drop (): void {
    this.#reader?.hangUp()
    this.close()
  }

  close (): void {
    this.#isClosed = true
    this.#reader = undefined
    this.#memory.sending.delete(this)
    this.#become(this.#pins > 0 ? this.#pinnedBytes : 0)
  }

  #become (bytes: number): void {
    this.#memory.held += bytes - this.#bytes
    this.#bytes = bytes
  }

  #makeRoom (bytes: number): boolean {
    const { maxHeldBytes } = this.#rules
    this.#memory.warn(maxHeldBytes)
    return this.#memory.getDownTo(maxHeldBytes - bytes)
  }

  #hasRoomToStart (bytes: number): boolean {
    const { maxHeldBytes, maxResponseBytes } = this.#rules
    const needed = bytes + Math.min(maxResponseBytes, Math.floor(maxHeldBytes / 4))
    return this.fits(needed) || this.#memory.held === 0 || this.#makeRoom(needed) || this.#memory.held === 0
  }

  /** Just long enough to learn whether the readers that are silent have stopped. */
  async #waitForRoom (bytes: number): Promise<void> {
    const giveUpAt = performance.now() + STOPPED_AFTER_MS + 2 * POLL_MS
    while (!this.#hasRoomToStart(bytes)) {
      const mayGetRoom = performance.now() < giveUpAt && [...this.#memory.sending].some((lease) => lease.stalledMs > 0)
      if (!mayGetRoom) throw busy()
      await sleep(POLL_MS)
    }
    this.#claim(bytes)
  }
}

function busy (): MultiplexError {
  return new MultiplexError('BUSY', `Nothing ran, because ${NO_ROOM}. Try again, or send the calls directly`)
}
