// Collects calls in windows, and sends each batch of a window when its turn has come. A window takes three steps:
//  1. it stays open for more calls;
//  2. it lines up: when its bodies are read, it is split into batches. Under an `order`, windows line up in turn;
//  3. each batch is sent when the last one that it has to wait for is over.
import { toBatches, whyAlone } from './batches.js'
import { Burst, MOST_IN_FLIGHT } from './burst.js'
import { ignore, isReadCall, isWaiting, isWriteCall, type Call } from './call.js'
import type { Client } from './client.js'
import { untilPageEvent } from './page.js'
import { send } from './transport.js'
import { CallWindow } from './window.js'

/** Until the server's order is known, calls that follow a write within this time keep their place behind it. */
const FOLLOWS_WRITE_MS = 10

/** Each resolves when its batch is over. */
type BatchesInFlight = Array<Promise<unknown>>

export class Queue {
  readonly #client: Client
  #openWindow: CallWindow | undefined
  /** Resolves when the newest window has lined up. */
  #lastLineUp: Promise<BatchesInFlight> = Promise.resolve([])
  /** Resolves when the newest batch that later ones have to wait for is over. */
  #lastBlockingBatch: Promise<unknown> = Promise.resolve()
  /** The newest window that had a write while the server's order was not known, until its batches are over. */
  #unorderedWrite: { readonly at: number, readonly over: Promise<unknown> } | undefined
  #lastBurst: Burst | undefined

  constructor (client: Client) {
    this.#client = client
  }

  /** For a further call, when its tick has made as many as may be in flight. Under an `order` it keeps its place. */
  get burst (): Burst | undefined {
    const current = this.#openWindow
    if (!current || current.calls.length < MOST_IN_FLIGHT || this.#client.settings.isOrdered) return undefined
    this.#lastBurst = current.burst ??= new Burst(current.calls)
    return current.burst
  }

  /** `reading` is for a call whose body is still being read. */
  add (call: Call, reading?: Promise<unknown>): void {
    // Only the calls that were made right after a write wait for it, but those of one tick must keep their order.
    const open = this.#openWindow
    if (open?.waitsForWrite && !open.hasJustGrown && !this.#followsWrite) this.#openWindow = undefined
    const current = this.#openWindow ?? new CallWindow(this.#client)
    current.add(call)
    if (reading) {
      // A body that never ends must not hold the others up after its call is aborted.
      call.reading = Promise.race([reading.then(current.closeIfDue), call.response]).catch(ignore)
    }
    if (this.#openWindow) return
    this.#openWindow = current
    this.#lastLineUp = this.#run(current)
  }

  async flush (): Promise<void> {
    this.#openWindow?.close()
    await Promise.all([this.#lastBurst?.over, ...await this.#lastLineUp])
  }

  /** Gives `job` its place between the calls that were made before it and after it. */
  inLine<Value> (job: (turn: Promise<unknown>) => Promise<Value>): Promise<Value> {
    const turn = this.flush().then(() => this.#lastBlockingBatch)
    const done = job(turn)
    this.#openWindow = undefined
    this.#lastLineUp = Promise.allSettled([turn, done]).then(() => [])
    return done
  }

  async #run (current: CallWindow): Promise<BatchesInFlight> {
    const { settings: { isOrdered, stream }, capabilities } = this.#client
    const earlier = isOrdered ? this.#lastLineUp : undefined
    await current.untilDue(earlier?.then(() => this.#lastBlockingBatch) ?? this.#followWrite(current))
    if (this.#openWindow === current) this.#openWindow = undefined

    // A response cannot start before its writes have ended, so reads go apart wherever no order is lost by that.
    const { calls } = current
    const maySplit = capabilities.isParallel && stream !== false
    const parts = maySplit ? [calls.filter(isReadCall), calls.filter(isWriteCall)] : [calls]
    const lineUp = Promise.all(parts.map((part) => this.#lineUp(part, earlier))).then((batches) => batches.flat())
    if (calls.some(isWriteCall)) this.#noteWrite(lineUp)
    return lineUp
  }

  get #followsWrite (): boolean {
    return this.#unorderedWrite !== undefined && performance.now() - this.#unorderedWrite.at < FOLLOWS_WRITE_MS
  }

  #followWrite (current: CallWindow): Promise<unknown> | undefined {
    const write = this.#followsWrite ? this.#unorderedWrite : undefined
    current.waitsForWrite = write !== undefined
    return write && this.#client.settings.fetchOption.limit(write.over)
  }

  /** Holding the write back for such calls would take a timer, which never fires under a test's fake timers. */
  #noteWrite (lineUp: Promise<BatchesInFlight>): void {
    const { settings: { order, windowMs }, capabilities } = this.#client
    if (order !== undefined || windowMs !== undefined || capabilities.isParallel) return
    const write = { at: performance.now(), over: lineUp.then((batches) => Promise.all(batches)) }
    this.#unorderedWrite = write
    write.over.then(() => { if (this.#unorderedWrite === write) this.#unorderedWrite = undefined })
  }

  async #lineUp (calls: Call[], earlier: Promise<unknown> | undefined): Promise<BatchesInFlight> {
    const { order, isOrdered } = this.#client.settings
    await untilPageEvent(Promise.all([earlier, ...calls.map((call) => call.reading)]), 'pagehide')

    const due = calls.filter(isWaiting)
    const inFlight: BatchesInFlight = []
    for (const batch of toBatches(due, this.#client)) {
      const [first] = batch
      if (first && batch.length === 1) first.reason ??= whyAlone(first, due)
      // Under an `order` there is no burst, so a batch also waits for the one that is 1,000 calls ahead.
      const turn = Promise.all([this.#lastBlockingBatch, inFlight.at(-Math.ceil(MOST_IN_FLIGHT / batch.length))])
      const sent = untilPageEvent(turn, 'pagehide').then(() => send(batch, this.#client))
      if (order === 'sequential' || (isOrdered && batch.some(isWriteCall))) this.#lastBlockingBatch = sent
      inFlight.push(sent)
    }
    return inFlight
  }
}
