import type { StreamedReply } from '../../formats/format.js'
import { joinSmall, type Piece } from '../../formats/parts.js'
import { bodyBytesOf, type SubRequest } from '../../../shared/batch/sub-request.js'
import { PacedStream } from '../../reply/paced-stream.js'

/** Small results that are ready together are sent in one chunk of up to this size. */
const CHUNK_BYTES = 32_000
/** What a result takes beside its body. */
const HEAD_BYTES = 150

export type Arrange = (subs: readonly SubRequest[]) => readonly SubRequest[]

/** A streamed response. A result is encoded only when the reader wants it, so a slow reader causes no second copy. */
export class ResultStream extends PacedStream {
  readonly form: StreamedReply
  readonly #arrange: Arrange
  readonly #onSent: (subs: readonly SubRequest[]) => void
  #sending: readonly SubRequest[] = []
  #ready: readonly SubRequest[] = []
  #added: SubRequest[] = []
  /** What is left of the results that are partly sent. */
  #pieces: Iterator<Piece> | undefined
  #end: string | undefined
  #isWanted = false
  #flushing: NodeJS.Immediate | undefined

  /** `arrange` puts the results that are ready in the order in which they are to be sent. */
  constructor (form: StreamedReply, arrange: Arrange, onSent: (subs: readonly SubRequest[]) => void) {
    super()
    this.form = form
    this.#arrange = arrange
    this.#onSent = onSent
  }

  add (sub: SubRequest): void {
    this.#added.push(sub)
    this.#flushSoon()
  }

  finish (totalDuration: number): void {
    this.#end = this.form.encodeEnd(totalDuration)
    this.#flushSoon()
  }

  protected override produce (): void {
    this.#isWanted = true
    this.#flush()
  }

  /** At the end of this turn of the event loop, when all that has ended in it is known. */
  #flushSoon (): void {
    this.#flushing ??= setImmediate(() => {
      this.#flushing = undefined
      this.#flush()
    })
  }

  #flush (): void {
    if (!this.#isWanted) return
    const piece = this.#nextPiece()
    const next = piece ?? this.#end
    if (next === undefined) return
    this.#isWanted = false
    this.push(next)
    if (piece === undefined) this.push(null)
  }

  #nextPiece (): Piece | undefined {
    const piece: Piece | undefined = this.#pieces?.next().value
    if (piece !== undefined) return piece
    this.#onSent(this.#sending)
    this.#sending = this.#takeChunk()
    this.#pieces = joinSmall(this.form.encodeResults(this.#sending))
    return this.#pieces.next().value
  }

  #takeChunk (): readonly SubRequest[] {
    const ready = this.#added.length === 0 ? this.#ready : this.#arrange([...this.#ready, ...this.#added.splice(0)])
    let bytes = 0
    const overflowing = ready.findIndex((sub) => (bytes += HEAD_BYTES + bodyBytesOf(sub)) > CHUNK_BYTES)
    const count = overflowing === -1 ? ready.length : Math.max(overflowing, 1)
    this.#ready = ready.slice(count)
    return ready.slice(0, count)
  }
}
