// Copying a large response into one block of fresh memory can cost as much as making it, so it is sent in parts.
import { slicesOf, type Part, type Piece } from '../formats/parts.js'
import { PacedStream } from './paced-stream.js'

/** Not `Readable.from`, whose closures keep the parts in memory until a full collection. */
export class PartStream extends PacedStream {
  readonly #slices: Iterator<Piece>

  /** With `keepsText`, text goes to the socket without a copy. Hooks get bytes, because they may rewrite a string. */
  constructor (parts: Iterable<Piece>, { keepsText }: { keepsText: boolean }) {
    super(keepsText ? { objectMode: true, highWaterMark: 1 } : {})
    this.#slices = slicesOfEach(parts)
  }

  protected override produce (): void {
    this.push(this.#slices.next().value ?? null)
  }
}

/** A stream whose parts are known, so that it can be sent with its length if no hook replaces it. */
export class SizedStream extends PartStream {
  readonly parts: Part[]

  constructor (parts: Part[]) {
    super(bodiesOf(parts), { keepsText: false })
    this.parts = parts
  }
}

function * slicesOfEach (parts: Iterable<Piece>): Generator<Piece> {
  for (const part of parts) yield * slicesOf(part)
}

/** Not a copy of the list, which would keep a part in memory after it has been sent. */
function * bodiesOf (parts: readonly Part[]): Generator<Piece> {
  for (const part of parts) yield part.body
}
