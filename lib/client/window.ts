// The calls that will be sent together, and how long they wait for more.
import { MAX_CONNECTIONS } from '../shared/http/limits.js'
import type { Burst } from './burst.js'
import { ignore, isWaiting, type Call } from './call.js'
import type { Client } from './client.js'
import { untilPageEvent } from './page.js'

/** Calls that are at most this many awaits apart are made in the same tick. */
const IDLE_AWAITS = 100
/** How long a window waits for the next call, when it has a reason to. */
const DEBOUNCE_MS = 10
/** With this many requests in flight, the last connections are kept for batches. */
const FEW_LEFT_FROM = 4
/** A browser may fire timers a frame late, and such a gap must not split calls that would use up the connections. */
const LONG_DEBOUNCE_MS = 20
/** The longest wait for the first of the last connections. It doubles with each further request, up to the most. */
const SCARCE_MS = 40
const MOST_SCARCE_MS = 320

export class CallWindow {
  readonly calls: Call[] = []
  /** Holds the calls that came when it had as many as may be in flight. */
  burst: Burst | undefined
  /** Whether a call has joined it in this tick. */
  hasJustGrown = false
  /** Whether it was opened right after a write, and keeps its place behind that. */
  waitsForWrite = false
  readonly #client: Client
  readonly #openedAt = performance.now()
  /** A test that swaps the timers for fake ones, or back, loses those that are running. */
  readonly #timers = setTimeout
  #lastCallAt = 0
  #isClosed = false
  #wake = ignore

  constructor (client: Client) {
    this.#client = client
  }

  add (call: Call): void {
    this.calls.push(call)
    this.#lastCallAt = performance.now()
    if (!this.hasJustGrown) Promise.resolve().then(() => { this.hasJustGrown = false })
    this.hasJustGrown = true
    call.onAbort = this.closeIfDue
    this.closeIfDue()
  }

  close (): void {
    this.#isClosed = true
    this.#wake()
  }

  readonly closeIfDue = (): void => {
    // A hidden page has slow timers.
    const isHidden = globalThis.document?.hidden
    const cannotWait = isHidden || this.#timers !== setTimeout
    if (cannotWait || this.#client.capabilities.isFull(this.calls, 1) || !this.calls.some(isWaiting)) this.close()
  }

  /** Resolves when the calls are to be sent. `turn` is what they would have to wait for anyway. */
  async untilDue (turn: Promise<unknown> | undefined): Promise<void> {
    const { settings: { windowMs }, connections } = this.#client
    if (windowMs !== undefined) return this.#wait(windowMs)

    await this.#untilIdle()
    if (turn !== undefined) await this.#wait(undefined, turn)
    for (let left = this.#timeLeft(); left > 0 && !this.#isClosed; left = this.#timeLeft()) {
      await this.#wait(left, new Promise<void>((resolve) => { connections.onFreed = resolve }))
    }
  }

  /** Within the current task, so that a long render that comes next cannot hold the calls up. */
  async #untilIdle (): Promise<void> {
    for (let idle = 0, seen = 0; idle < IDLE_AWAITS; idle++) {
      await undefined
      if (this.calls.length > seen && !this.#isClosed) idle = 0
      seen = this.calls.length
    }
  }

  #timeLeft (): number {
    const { connections } = this.#client
    return connections.busy >= FEW_LEFT_FROM && connections.areScarce ? this.#scarceUntil() - performance.now() : 0
  }

  #scarceUntil (): number {
    const { busy } = this.#client.connections
    const latest = this.#openedAt + Math.min(SCARCE_MS * 2 ** (busy - FEW_LEFT_FROM), MOST_SCARCE_MS)
    const debounce = busy + this.calls.length < MAX_CONNECTIONS ? DEBOUNCE_MS : LONG_DEBOUNCE_MS
    // With none free, the browser would hold the calls anyway.
    return busy < MAX_CONNECTIONS ? Math.min(latest, this.#lastCallAt + debounce) : latest
  }

  /** Ends after `milliseconds`, with `sooner`, when the window is closed, or when the page is hidden or left. */
  async #wait (milliseconds: number | undefined, sooner?: Promise<unknown>): Promise<void> {
    let timer: ReturnType<typeof setTimeout> | undefined
    const woken = new Promise<void>((resolve) => {
      this.#wake = resolve
      if (milliseconds !== undefined) timer = setTimeout(resolve, milliseconds)
      if (this.#isClosed) resolve()
      sooner?.then(() => resolve())
    })
    if (await untilPageEvent(woken, 'pagehide', 'visibilitychange')) this.close()
    clearTimeout(timer)
  }
}
