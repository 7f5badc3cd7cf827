// The `fetch` option may itself send a batch through its client, as to renew a token. Under an `order`, that batch
// would wait for the very request that waits for it.

/** Nothing tells such a batch from any other once the option has awaited something, so the wait has a limit. */
const MAX_WAIT_MS = 2000

export class FetchOption {
  readonly #send: typeof fetch
  readonly #isGiven: boolean
  #isOnStack = false
  #inFlight = 0

  /** The global is read now, so that the client may replace it. */
  constructor (given: typeof fetch | undefined) {
    this.#send = given ?? fetch
    this.#isGiven = given !== undefined
  }

  /** Whether the code that is running now was called by the option. */
  get isOnStack (): boolean {
    return this.#isOnStack
  }

  readonly fetch: typeof fetch = async (...args) => {
    // A browser's fetch refuses to be called as a method of another object.
    const send = this.#send
    this.#inFlight++
    try {
      return await this.#onStack(() => send(...args))
    } finally {
      this.#inFlight--
    }
  }

  /** Waits for `turn`, but not for ever if the option may be the one that waits. */
  async limit (turn: Promise<unknown>): Promise<unknown> {
    if (!this.#isGiven || this.#inFlight === 0) return turn
    let timer: ReturnType<typeof setTimeout> | undefined
    await Promise.race([turn, new Promise((resolve) => { timer = setTimeout(resolve, MAX_WAIT_MS) })])
    clearTimeout(timer)
  }

  #onStack<Value> (job: () => Value): Value {
    const before = this.#isOnStack
    this.#isOnStack = true
    try {
      return job()
    } finally {
      this.#isOnStack = before
    }
  }
}
