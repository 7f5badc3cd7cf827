// What all batches of a server hold at once, and the batches that wait for room. To make room, replies that nobody
// reads are dropped.
import type { FastifyBaseLogger, FastifyInstance } from 'fastify'
import { getOrCreate } from '../../../shared/get-or-create.js'
import { NO_ROOM } from '../../engine/memory-lease.js'
import { STOPPED_AFTER_MS, type StallDetector } from './stall-detector.js'

const POLL_MS = 50

/** `ahead` is what the batches before it are about to take. Gives what it takes itself, once its wait is over. */
export type Waiter = (ahead: number) => number | undefined

const memories = new WeakMap<FastifyInstance, ServerMemory>()

/** All registrations on one server share the count. */
export function memoryOf (root: FastifyInstance): ServerMemory {
  return getOrCreate(memories, root, () => new ServerMemory(root))
}

export class ServerMemory {
  held = 0
  /** The part of `held` that is for calls and their bodies. */
  claimed = 0
  /** The part of `held` that is the bodies of batches that wait. */
  parked = 0
  /** One for each reply that is being sent. */
  readonly readers = new Set<StallDetector>()
  readonly #log: FastifyBaseLogger
  #waiters: Waiter[] = []
  #hasWarned = false
  #nextCheck: NodeJS.Timeout | undefined
  #nextPoll: NodeJS.Timeout | undefined

  constructor (root: FastifyInstance) {
    this.#log = root.log
    root.addHook('onClose', async () => {
      // A reply that is still being sent keeps its check.
      if (this.readers.size === 0) clearTimeout(this.#nextCheck)
    })
  }

  addWaiter (waiter: Waiter): void {
    this.#waiters.push(waiter)
    this.#nextPoll ??= setInterval(() => this.serveWaiters(), POLL_MS)
  }

  /** In the order of their arrival, but one that does not fit holds up nobody. */
  serveWaiters (): void {
    if (this.#waiters.length === 0) return
    let ahead = 0
    this.#waiters = this.#waiters.filter((waiter) => {
      const takes = waiter(ahead)
      ahead += takes ?? 0
      return takes === undefined
    })
    if (this.#waiters.length > 0) return
    clearInterval(this.#nextPoll)
    this.#nextPoll = undefined
  }

  /** One timer serves all replies, because most have been sent long before it fires. */
  checkReadersSoon (): void {
    this.#nextCheck ??= setTimeout(() => {
      this.#nextCheck = undefined
      for (const reader of this.readers) reader.dropIfTimedOut()
      if (this.readers.size > 0) this.checkReadersSoon()
    }, STOPPED_AFTER_MS / 3).unref()
  }

  /** Drops as few replies as it takes, those that have waited longest first. Tells whether `bytes` fit then. */
  makeRoom (bytes: number, maxHeldBytes: number): boolean {
    this.warn(maxHeldBytes)
    const stopped = [...this.readers].filter((reader) => reader.hasStopped)
    for (const reader of stopped.sort((one, other) => other.stalledMs - one.stalledMs)) {
      if (this.held + bytes > maxHeldBytes) reader.drop()
    }
    return this.held + bytes <= maxHeldBytes
  }

  warn (maxHeldBytes: number): void {
    if (!this.#hasWarned) this.#log.warn({ held: this.held, maxHeldBytes }, `fastify-multiplex: ${NO_ROOM}`)
    this.#hasWarned = true
  }
}
