// Sends the calls of one tick 1,000 at a time. All at once, they would wait in the server until their batches time out.
import { copyInit, isChangeable, isRequest, type Input } from './arguments.js'
import { ignore, type Call } from './call.js'

export const MOST_IN_FLIGHT = 1000
/** Calls start in groups of at least this many, so that they fill batches. */
const GROUP = 100

export class Burst {
  /** Resolves when every call that had to wait has its response. */
  over: Promise<unknown> | undefined
  readonly #waiting: Array<() => void> = []
  #free = 0

  constructor (inFlight: Call[]) {
    for (const { response } of inFlight) this.#track(response)
  }

  /** While it waits, a call holds only a copy of its arguments. */
  defer (
    given: Input, init: RequestInit | undefined, send: (input: Input, init?: RequestInit) => Promise<Response>
  ): Promise<Response> {
    const copy = copyInit(init)
    // Only a Request can copy any body, and follow a signal that thousands of calls share.
    const request = isRequest(given) || isChangeable(copy.body) || copy.signal ? new Request(given, copy) : undefined
    const input = request ?? String(given)
    if (request) delete copy.body
    if (request || copy.headers) copy.headers = Object.fromEntries(request?.headers ?? new Headers(copy.headers))

    const response = new Promise<unknown>((resolve) => {
      if (request?.signal.aborted) resolve(0)
      request?.signal.addEventListener('abort', resolve)
      this.#waiting.push(() => resolve(this.#track(response)))
    }).then(() => send(input, init && copy))
    this.over = Promise.allSettled([this.over, response]).then(ignore)
    this.#advance()
    return response
  }

  #track (response: Promise<unknown>): void {
    response.catch(ignore).then(() => this.#advance(1))
  }

  #advance (freed = 0): void {
    this.#free += freed
    const starting = this.#waiting.splice(0, this.#free < GROUP ? 0 : this.#free)
    this.#free -= starting.length
    for (const start of starting) start()
  }
}
