const PATIENCE_MS = 5000

/** How long a connection is waited for, once its group has failed or has its results. It may never answer. */
export class Patience {
  readonly #controller = new AbortController()
  /** Aborted when the time is up. */
  readonly signal: AbortSignal = this.#controller.signal
  readonly #timeIsUp = new Promise<never>((_resolve, reject) => {
    this.signal.addEventListener('abort', () => reject(this.signal.reason))
  })

  #timer: NodeJS.Timeout | undefined

  constructor () {
    this.#timeIsUp.catch(() => {})
  }

  /** Only the first call counts. */
  start (): this {
    this.#timer ??= setTimeout(() => {
      this.#controller.abort(new Error(`The database connection has not answered for ${PATIENCE_MS} ms`))
    }, PATIENCE_MS)
    return this
  }

  end (): void {
    clearTimeout(this.#timer)
  }

  /** Rejects when the time is up. */
  limit<Value> (waiting: Value): Promise<Awaited<Value>> {
    return Promise.race([waiting, this.#timeIsUp])
  }
}
