/** Lets only so many jobs run at once. The others wait in order. */
export class Slots {
  readonly #waiting = new Set<() => void>()
  #free: number

  constructor (count: number) {
    this.#free = count
  }

  /** Gives the function that frees the slot. Rejects with the reason of a `signal` that is aborted first. */
  async take (signal: AbortSignal | undefined): Promise<() => void> {
    signal?.throwIfAborted()
    if (this.#free > 0) this.#free--
    else await this.#turn(signal)
    return () => {
      const [next] = this.#waiting
      if (next === undefined) this.#free++
      else next()
    }
  }

  #turn (signal: AbortSignal | undefined): Promise<void> {
    return new Promise((resolve, reject) => {
      const leave = (): void => {
        this.#waiting.delete(leave)
        signal?.removeEventListener('abort', giveUp)
        resolve()
      }
      const giveUp = (): void => {
        this.#waiting.delete(leave)
        reject(signal?.reason)
      }
      this.#waiting.add(leave)
      signal?.addEventListener('abort', giveUp, { once: true })
    })
  }
}
