// Collects calls in windows, and sends each batch of a window when its turn has come.
import { toBatches, whyAlone } from './batches.js'
import { ignore, isReadCall, isWaiting, isWriteCall, type Call } from './call.js'
import type { Client } from './client.js'
import { untilPageEvent } from './page.js'
import { send } from './transport.js'
import { CallWindow } from './window.js'

/** Each resolves when its batch is over. */
type Sendings = Array<Promise<unknown>>

export class Queue {
  readonly #client: Client
  /** The bodies that are still being read. */
  readonly #readings = new WeakMap<Call, Promise<unknown>>()
  #open: CallWindow | undefined
  /** Resolves when the last window has put its batches in line. */
  #linedUp: Promise<Sendings> = Promise.resolve([])
  /** Resolves when the last batch that others have to wait for is over. */
  #line: Promise<unknown> = Promise.resolve()

  constructor (client: Client) {
    this.#client = client
  }

  /** `reading` is for a call whose body is still being read. */
  add (call: Call, reading?: Promise<unknown>): void {
    const current = this.#open ?? new CallWindow(this.#client)
    current.add(call)
    if (reading) {
      // A body that never ends must not hold the others up after its call is aborted.
      const read = Promise.race([reading.then(current.closeIfDue), call.answer])
      this.#readings.set(call, read.catch(ignore))
    }
    if (this.#open) return
    this.#open = current
    this.#linedUp = this.#run(current)
  }

  async flush (): Promise<void> {
    this.#open?.close()
    await Promise.all(await this.#linedUp)
  }

  /** Gives `job` its place between the calls that were made before it and after it. */
  inLine<Value> (job: (turn: Promise<unknown>) => Promise<Value>): Promise<Value> {
    const turn = this.flush().then(() => this.#line)
    const done = job(turn)
    this.#open = undefined
    this.#linedUp = Promise.allSettled([turn, done]).then(() => [])
    return done
  }

  async #run (current: CallWindow): Promise<Sendings> {
    const { settings: { isOrdered, stream }, lessons } = this.#client
    const earlier = isOrdered ? this.#linedUp : undefined
    await current.untilDue(earlier?.then(() => this.#line))
    if (this.#open === current) this.#open = undefined

    // An answer cannot start before its writes have ended, so reads go apart wherever no order is lost by that.
    const { calls } = current
    const mayPart = lessons.isParallel && stream !== false
    const parts = mayPart ? [calls.filter(isReadCall), calls.filter(isWriteCall)] : [calls]
    return (await Promise.all(parts.map((part) => this.#lineUp(part, earlier)))).flat()
  }

  async #lineUp (calls: Call[], earlier: Promise<unknown> | undefined): Promise<Sendings> {
    const { order, isOrdered } = this.#client.settings
    await untilPageEvent(Promise.all([earlier, ...calls.map((call) => this.#readings.get(call))]), 'pagehide')

    const due = calls.filter(isWaiting)
    return toBatches(due, this.#client).map((batch) => {
      const [first] = batch
      if (first && batch.length === 1) first.reason ??= whyAlone(first, due)
      const sent = untilPageEvent(this.#line, 'pagehide').then(() => send(batch, this.#client))
      if (order === 'sequential' || (isOrdered && batch.some(isWriteCall))) this.#line = sent
      return sent
    })
  }
}
