import { Readable } from 'node:stream'

type Piece = () => string | Buffer

/** A streamed answer. Each piece is encoded only when the reader wants it, so a slow reader causes no second copy. */
export class ResultStream extends Readable {
  readonly #pieces: Piece[] = []
  #next = 0
  #wanted = false
  #complete = false

  add (piece: Piece): void {
    this.#pieces.push(piece)
    this.#flush()
  }

  finish (last: Piece): void {
    this.#complete = true
    this.add(last)
  }

  override _read (): void {
    this.#wanted = true
    this.#flush()
  }

  #flush (): void {
    const piece = this.#pieces[this.#next]
    if (!this.#wanted || piece === undefined) return
    this.#wanted = false
    this.#next++
    const isLast = this.#complete && this.#next === this.#pieces.length
    this.push(piece())
    if (isLast) this.push(null)
  }
}
