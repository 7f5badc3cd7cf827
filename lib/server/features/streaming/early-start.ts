// Decides when results that are ready stop waiting for the rest of their batch.
import { PENDING } from '../../../shared/batch/result.js'
import type { SubRequest } from '../../../shared/batch/sub-request.js'

/** A whole response is cheaper than a stream, and a batch of quick calls ends within this. */
const WAIT_FOR_WHOLE_MS = 2
/** A batch whose results keep coming is often about to end, so until then it may wait again. */
const WAIT_AGAIN_UNTIL_MS = 4

/** Whether the response can start without waiting for a call. */
type SetsNoCookie = (call: SubRequest) => boolean

export class EarlyStart {
  readonly #subs: readonly SubRequest[]
  readonly #setsNoCookie: SetsNoCookie
  readonly #start: () => void
  /** Those that have their final results. */
  readonly #ready: SubRequest[] = []
  #timer: NodeJS.Timeout | undefined
  #delay = Infinity
  #firstReadyAt: number | undefined

  constructor (subs: readonly SubRequest[], setsNoCookie: SetsNoCookie, start: () => void) {
    this.#subs = subs
    this.#setsNoCookie = setsNoCookie
    this.#start = start
  }

  /** Call it for each result that waits for the response to start. */
  noteReady (sub: SubRequest): void {
    if (sub.element === undefined) this.#ready.push(sub)
    if (this.#delay === WAIT_FOR_WHOLE_MS) return
    this.#delay = WAIT_FOR_WHOLE_MS
    this.#firstReadyAt ??= performance.now()
    // The results of quick calls come in one tick, and then need no timer.
    process.nextTick(() => {
      if (this.#ready.length < this.#subs.length) this.#checkIn(WAIT_FOR_WHOLE_MS)
    })
  }

  cancel (): void {
    clearTimeout(this.#timer)
  }

  #checkIn (delay: number): void {
    this.cancel()
    this.#delay = delay
    const readyBefore = this.#ready.length
    this.#timer = setTimeout(() => {
      const mayWaitAgain = performance.now() - Number(this.#firstReadyAt) < WAIT_AGAIN_UNTIL_MS
      if (mayWaitAgain && this.#ready.length > readyBefore) this.#checkIn(delay)
      else if (this.#costsNoCookie()) this.#start()
      // A call may reach its route, or its route become known, without a result of this batch to say so.
      else this.#checkIn(2 * delay)
    }, delay)
  }

  #costsNoCookie (): boolean {
    const ready = new Set(this.#ready)
    return this.#subs.every((sub) => {
      if (ready.has(sub)) return true
      if (sub.elements.length === 0 || sub.group !== undefined) return this.#setsNoCookie(sub)
      return sub.elements.every((call) => call.result !== PENDING || this.#setsNoCookie(call))
    })
  }
}
