// The life of a batch's request, until its response has been sent or its client has gone.
import type { Socket } from 'node:net'
import type { FastifyReply } from 'fastify'
import type { MemoryLease } from '../engine/memory-lease.js'
import type { BatchRun } from '../engine/run.js'
import { onReplyClosed } from './disconnect.js'
import type { Shutdown } from './shutdown.js'

const CLIENT_GONE = 'the client disconnected'

export class Lifetime {
  /** The batch's share of the server's memory. */
  readonly lease: MemoryLease
  readonly #socket: Socket
  #watched: { run: BatchRun, release: () => void, resolve: () => void } | undefined

  constructor (lease: MemoryLease, reply: FastifyReply) {
    this.lease = lease
    this.#socket = reply.request.socket
    if (this.#socket.destroyed) lease.close()
    else onReplyClosed(reply, () => this.#close())
  }

  /** Ends `run` with the request, which a closing server waits for. Resolves when the request is over. */
  watch (run: BatchRun, shutdown: Shutdown): Promise<void> | undefined {
    if (this.#socket.destroyed) {
      run.halt(CLIENT_GONE)
      return undefined
    }
    const release = shutdown.addBatch(run)
    return new Promise((resolve) => { this.#watched = { run, release, resolve } })
  }

  /** The calls are cut off first, so that those whose handlers go on can pin the memory. */
  #close (): void {
    const watched = this.#watched
    this.#watched = undefined
    watched?.run.abort(CLIENT_GONE)
    this.lease.close()
    watched?.release()
    watched?.resolve()
  }
}
