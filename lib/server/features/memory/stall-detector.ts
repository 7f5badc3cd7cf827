// Tells a client that has stopped reading its response from one that reads slowly, and can drop that response.
import type { Readable } from 'node:stream'
import type { FastifyReply } from 'fastify'

/** The system takes bytes in large lumps, so even a client that reads steadily is silent for a while. */
export const STOPPED_AFTER_MS = 1500
/** A client that has come back from a silence is given this many times as long. */
const PATIENCE = 3
const MOST_PATIENCE_MS = 30_000

export class StallDetector {
  readonly #reply: FastifyReply
  readonly #timeout: number
  readonly #onDrop: () => void
  #lastTookAt = performance.now()
  #patience = STOPPED_AFTER_MS

  /** Make it when the response is about to be written. */
  constructor (reply: FastifyReply, isStream: boolean, timeout: number, onDrop: () => void) {
    this.#reply = reply
    this.#timeout = timeout
    this.#onDrop = onDrop
    if (!isStream) return
    reply.raw.once('pipe', (source: Readable) => source.on('data', () => { this.#lastTookAt = performance.now() }))
    reply.raw.on('drain', () => {
      const stalledMs = performance.now() - this.#lastTookAt
      this.#patience = Math.min(Math.max(this.#patience, PATIENCE * stalledMs), MOST_PATIENCE_MS)
    })
  }

  /** For how many milliseconds it has left bytes waiting. */
  get stalledMs (): number {
    return this.#reply.raw.writableLength > 0 ? performance.now() - this.#lastTookAt : 0
  }

  get hasStopped (): boolean {
    return this.stalledMs > this.#patience
  }

  dropIfTimedOut (): void {
    if (this.hasStopped && this.stalledMs >= this.#timeout) this.drop()
  }

  drop (): void {
    const { raw, request, log } = this.#reply
    log.info('the response of a batch was dropped, because its client had stopped reading')
    // A response that waits behind another on its connection has no socket yet.
    if (raw.socket === null) request.socket.destroy()
    else raw.destroy()
    this.#onDrop()
  }
}
