// Decides when results that are ready stop waiting for the rest of their batch.
import { PENDING } from '../model/result.js'
import type { SubRequest } from '../model/sub-request.js'
import type { RouteHistory } from './route-history.js'

/** A whole answer is cheaper than a stream, and a batch of quick calls ends within this. */
const WAIT_FOR_WHOLE_MS = 2

export class EarlyStart {
  readonly #subs: readonly SubRequest[]
  readonly #ready: readonly SubRequest[]
  readonly #history: RouteHistory
  readonly #start: () => void
  #timer: NodeJS.Timeout | undefined
  #delay = Infinity

  /** `ready` is the growing list of the sub-requests that have their final results. */
  constructor (subs: readonly SubRequest[], ready: readonly SubRequest[], history: RouteHistory, start: () => void) {
    this.#subs = subs
    this.#ready = ready
    this.#history = history
    this.#start = start
  }

  /** Call it for each new result. */
  consider (): void {
    if (this.#delay > WAIT_FOR_WHOLE_MS && this.#ready.length > 0) this.#checkIn(WAIT_FOR_WHOLE_MS)
  }

  cancel (): void {
    clearTimeout(this.#timer)
  }

  #checkIn (delay: number): void {
    this.cancel()
    this.#delay = delay
    this.#timer = setTimeout(() => {
      if (this.#costsNoCookie()) this.#start()
      // A call may reach its route, or its route become known, without a result of this batch to say so.
      else this.#checkIn(2 * delay)
    }, delay)
  }

  #costsNoCookie (): boolean {
    const ready = new Set(this.#ready)
    const isQuiet = (call: SubRequest): boolean => this.#history.isQuiet(call)
    return this.#subs.every((sub) => {
      if (ready.has(sub)) return true
      if (sub.elements.length === 0 || sub.group !== undefined) return isQuiet(sub)
      return sub.elements.every((call) => call.result !== PENDING || isQuiet(call))
    })
  }
}
