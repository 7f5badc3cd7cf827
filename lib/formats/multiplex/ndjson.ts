import { Readable } from 'node:stream'
import type { MultiplexStreamEnd, MultiplexStreamedResult } from '../../../types/wire.js'
import type { SubRequest } from '../../model/sub-request.js'
import { toWireResult } from './format.js'

/** Results as lines. Each is encoded only when the reader wants it, so a slow reader causes no second copy. */
export class ResultLines extends Readable {
  readonly #lines: Array<() => MultiplexStreamedResult | MultiplexStreamEnd> = []
  #next = 0
  #wanted = false
  #complete = false

  add (sub: SubRequest, cookiesDropped: boolean): void {
    this.#lines.push(() => ({ index: sub.index, ...toWireResult(sub), cookiesDropped: cookiesDropped || undefined }))
    this.#flush()
  }

  finish (totalDuration: number): void {
    this.#lines.push(() => ({ totalDuration }))
    this.#complete = true
    this.#flush()
  }

  override _read (): void {
    this.#wanted = true
    this.#flush()
  }

  #flush (): void {
    const line = this.#lines[this.#next]
    if (!this.#wanted || line === undefined) return
    this.#wanted = false
    const isLast = ++this.#next === this.#lines.length && this.#complete
    this.push(`${JSON.stringify(line())}\n`)
    if (isLast) this.push(null)
  }
}
