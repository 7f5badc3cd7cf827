// A batch whose last call is slow must not hold on to the results that its client has long read.
import type { ServerResponse } from 'node:http'
import type { SubRequest } from '../../../shared/batch/sub-request.js'
import type { MemoryLease } from '../../engine/memory-lease.js'

export class SentResults {
  readonly #response: Pick<ServerResponse, 'headersSent'>
  readonly #lease: MemoryLease
  /** The ids whose results a reference or a `forEach` may still read. */
  readonly #needed: ReadonlySet<string | undefined>
  readonly #sent: SubRequest[] = []

  constructor (subs: readonly SubRequest[], response: Pick<ServerResponse, 'headersSent'>, lease: MemoryLease) {
    this.#response = response
    this.#lease = lease
    this.#needed = new Set(subs.flatMap(({ refs, forEach }) => [forEach?.id, ...refs.map(({ source }) => source.id)]))
  }

  add (subs: readonly SubRequest[]): void {
    this.#sent.push(...subs.filter(({ id }) => id === undefined || !this.#needed.has(id)))
    // Until then a hook may fail on the stream, and the reply is made again from the results.
    if (!this.#response.headersSent) return
    // An element is sent once more with its `forEach`, and is freed then.
    for (const sub of this.#sent.splice(0).filter(({ element }) => element === undefined)) {
      for (const call of [sub, ...sub.elements].filter(({ result }) => result.error === undefined)) {
        this.#lease.giveBack(call.result.cost)
        call.result = { ...call.result, body: '', length: 0, cost: 0 }
      }
    }
  }
}
