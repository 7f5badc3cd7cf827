// References may search many megabytes, which would keep other requests waiting. So a search is a generator, and
// each `yield` in it is a pause for the event loop. Most never pause, and are as synchronous as a plain function.
import { TimeSlice } from '../../engine/time-slice.js'

export type Pausable<T = void> = Generator<undefined, T, undefined>

/** A search of this many characters takes less than a time slice. */
export const CHARACTERS_BETWEEN_PAUSES = 3e6

export function withoutPauses<T> (work: Pausable<T>): T {
  let step = work.next()
  while (step.done !== true) step = work.next()
  return step.value
}

/** Runs the jobs of one batch in order, one at a time, so that only one holds what it has found so far. */
export class JobQueue {
  readonly #slice = new TimeSlice()
  /** Set while a job is paused. */
  #last: Promise<void> | undefined

  /** `job` must not throw. */
  run (job: Pausable): void {
    if (this.#last === undefined && job.next().done === true) return
    const turn = this.#last?.then(() => this.#slice.waitInLine()) ?? this.#slice.pause()
    const finished: Promise<void> = turn.then(async () => {
      while (job.next().done !== true) await this.#slice.pause()
      if (this.#last === finished) this.#last = undefined
    })
    this.#last = finished
  }
}
