// The `fetch` option may itself send a batch through its client, as to renew a token. Under an `order`, that batch
// would wait for the very request that waits for it.
import { within } from '../shared/wait.js'

/** Nothing tells such a batch from any other once the option has awaited something, so the wait has a limit. */
const MAX_WAIT_MS = 2000

export class FetchOption {
  readonly #send: typeof fetch
  readonly #isGiven: boolean
  /** How often the option is on the call stack. */
  #depth = 0
  #inFlight = 0

  /** The global is read now, so that the client may replace it. */
  constructor (given: typeof fetch | undefined) {
    this.#send = given ?? fetch
    this.#isGiven = given !== undefined
  }

  /** Whether the code that is running now was called by the option. */
  get isOnStack (): boolean {
    return this.#depth > 0
  }

  readonly fetch: typeof fetch = async (...args) => {
    // A browser's fetch refuses to be called as a method of another object.
    const send = this.#send
    this.#inFlight++
    this.#depth++
    // In an async function, an option that throws rejects.
    const response = (async () => send(...args))()
    this.#depth--
    return response.finally(() => this.#inFlight--)
  }

  /** Waits for `turn`, but not for ever if the option may be the one that waits. */
  limit (turn: Promise<unknown>): Promise<unknown> {
    return this.#isGiven && this.#inFlight > 0 ? within(MAX_WAIT_MS, turn) : turn
  }
}
