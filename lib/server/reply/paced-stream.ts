// A socket that takes each write at once never makes a stream wait, so a large response would keep the event loop.
import { Readable } from 'node:stream'
import type { Piece } from '../formats/parts.js'
import { yieldToEventLoop } from '../engine/time-slice.js'

/** After this much, other requests get a turn. */
const SIZE_OF_A_TURN = 2e6

export abstract class PacedStream extends Readable {
  #sizeInTurn = 0

  /** Takes the place of `_read`. */
  protected abstract produce (): void

  override push (piece: Piece | null): boolean {
    this.#sizeInTurn += piece?.length ?? 0
    return super.push(piece)
  }

  override _read (): void {
    if (this.#sizeInTurn < SIZE_OF_A_TURN) return this.produce()
    this.#sizeInTurn = 0
    yieldToEventLoop(() => this.produce())
  }
}
