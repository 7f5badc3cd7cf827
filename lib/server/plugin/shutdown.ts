import { within } from '../../shared/wait.js'
import type { BatchRun } from '../engine/run.js'

/** How long a read gets to finish once the server is closing, or once its batch has left it. */
const GRACE_MS = 3000
/** How long the responses of aborted batches get to be sent. */
const FLUSH_MS = 500
const REASON = 'the server is shutting down'

/** Lets `fastify.close()` wait, for a bounded time, for the work that batches have started. */
export class Shutdown {
  closing = false
  /** In holders that are emptied, because a Set's outgrown tables keep their entries until a full collection. */
  readonly #runs = new Set<{ run: BatchRun | undefined }>()
  /** A count, not a set: a handler that never ends must not pin its batch in memory. */
  #abandoned = 0
  #lastAbandonedAt = 0
  #onChange: (() => void) | undefined

  /** Waits for a batch until the returned function is called. */
  addBatch (run: BatchRun): () => void {
    const holder: { run: BatchRun | undefined } = { run }
    this.#runs.add(holder)
    if (this.closing) run.halt(REASON)
    return () => {
      holder.run = undefined
      this.#runs.delete(holder)
      this.#onChange?.()
    }
  }

  /** Waits for a handler whose sub-request was aborted, until the returned function is called. */
  addHandler (): () => void {
    this.#abandoned++
    this.#lastAbandonedAt = performance.now()
    return () => {
      this.#abandoned--
      this.#onChange?.()
    }
  }

  /**
   * `hookTimeout` is Fastify's limit for a hook; 0 is none. Writes run on past it, and the HTTP server waits for their
   * connections, unless it `cutsConnections`.
   */
  async close (hookTimeout: number, cutsConnections: boolean): Promise<void> {
    const grace = Math.min(GRACE_MS, hookTimeout / 2 || Infinity)
    const closeBy = performance.now() + grace
    this.closing = true
    for (const { run } of this.#runs) run?.halt(REASON)
    await this.#until(() => this.#runs.size === 0, closeBy)
    for (const { run } of this.#runs) {
      if (cutsConnections) run?.abort(REASON)
      else run?.abortReads(REASON)
    }
    await this.#until(() => this.#runs.size === 0, performance.now() + Math.min(FLUSH_MS, grace / 2))
    await this.#until(() => this.#abandoned === 0, Math.min(closeBy, this.#lastAbandonedAt + grace))
  }

  async #until (holds: () => boolean, deadline: number): Promise<void> {
    if (holds()) return
    await within(Math.max(deadline - performance.now(), 0), new Promise<void>((resolve) => {
      this.#onChange = () => { if (holds()) resolve() }
    }))
  }
}
