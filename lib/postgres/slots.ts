/** Lets only so many jobs run at once. The others wait in order. */
export class Slots {
  readonly #waiting = new Set<() => void>()
  #free: number

  constructor (count: number) {
    this.#free = count
  }

  /** A job whose `signal` is aborted while it waits never runs. */
  async use (job: () => Promise<void>, signal: AbortSignal | undefined): Promise<void> {
    if (this.#free > 0) this.#free--
    else if (!await this.#turn(signal)) return
    try {
      await job()
    } finally {
      const [next] = this.#waiting
      if (next === undefined) this.#free++
      else next()
    }
  }

  #turn (signal: AbortSignal | undefined): Promise<boolean> {
    return new Promise((resolve) => {
      const leave = (): void => {
        this.#waiting.delete(leave)
        signal?.removeEventListener('abort', giveUp)
        resolve(true)
      }
      const giveUp = (): void => {
        this.#waiting.delete(leave)
        resolve(false)
      }
      this.#waiting.add(leave)
      signal?.addEventListener('abort', giveUp, { once: true })
    })
  }
}
