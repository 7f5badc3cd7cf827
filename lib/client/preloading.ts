// The client's side of `preload` and `learn`: it sends their batches, and tells them of its writes.
import type { BatchOptions } from '../../types/client.js'
import type { MultiplexSubRequest } from '../../types/wire.js'
import type { CallObserver, Preloading, ResultStore } from '../shared/preload/preloading.js'
import { unlessAborted } from './abort.js'
import type { ClientResult } from './call.js'
import type { Client } from './client.js'
import { PRELOAD, holdsResults, postBatch, readResults } from './wire.js'

/** How long a write is taken to run on when its caller has not heard of its end. */
const LOST_WRITE_MS = 5000
const OUTCOME_UNKNOWN = [502, 504]

export class ClientPreloading implements Preloading<ClientResult> {
  store?: ResultStore<ClientResult>
  observer?: CallObserver
  readonly #client: Client
  #writesInFlight = 0
  #lostWriteUntil = 0

  constructor (client: Client) {
    this.#client = client
  }

  /** What is read while a write is running may be stale when that has ended. */
  obstacle (): string | undefined {
    const mayBeWriting = this.#writesInFlight > 0 || Date.now() < this.#lostWriteUntil
    return mayBeWriting ? 'A write may be running' : this.#client.capabilities.pauseReason
  }

  async send (
    subs: MultiplexSubRequest[], options: BatchOptions, onResult: (result: ClientResult, index: number) => void
  ): Promise<void> {
    const { settings } = this.#client
    const response = await postBatch(JSON.stringify(subs), options, settings, PRELOAD)
    const { status } = response
    if (!await holdsResults(response)) {
      throw new Error(`The server has refused its batch with ${status}`, { cause: status })
    }
    const reading = readResults(response, subs, settings, (result, _sub, index) => onResult(result, index))
    await unlessAborted(reading, options.signal)
  }

  async write<Value extends Response | Response[]> (start: () => Promise<Value>): Promise<Value> {
    this.store?.noteWrite(this.#client.settings.isOrdered)
    this.observer?.onWrite()
    this.#writesInFlight++
    let hasEnded = false
    try {
      const responses = await start()
      hasEnded = ![responses].flat().some(({ status }) => OUTCOME_UNKNOWN.includes(status))
      return responses
    } finally {
      this.#writesInFlight--
      if (!hasEnded) this.#lostWriteUntil = Date.now() + LOST_WRITE_MS
    }
  }
}
