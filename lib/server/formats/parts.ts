// A response that has not been put together yet.

/** No larger piece is handed to a socket at once, so that a reader's progress can be seen. */
export const PIECE_SIZE = 192_000

/** An escape has six characters, so this much text makes at most one piece. It is whole groups of base64 too. */
export const QUOTED_AT_ONCE = 31_998

export type Piece = string | Buffer

/** Text or bytes, with their length in bytes. */
export interface Part {
  body: Piece
  length: number
}

export function toPart (body: Piece): Part {
  return { body, length: Buffer.byteLength(body) }
}

export function lengthOf (parts: readonly Part[]): number {
  return parts.reduce((sum, part) => sum + part.length, 0)
}

/** Each part is written once, straight into the buffer. */
export function toBuffer (parts: readonly Part[]): Buffer {
  const whole = Buffer.allocUnsafe(lengthOf(parts))
  let filled = 0
  for (const { body, length } of parts) {
    if (typeof body !== 'string') filled += body.copy(whole, filled)
    // Text with a byte for each character is ASCII, which needs no encoding.
    else filled += whole.write(body, filled, length, body.length === length ? 'latin1' : 'utf8')
  }
  return whole.subarray(0, filled)
}

export function * slicesOf (whole: Piece): Generator<Piece> {
  if (whole.length <= PIECE_SIZE) return yield whole
  // A cut could part the halves of a character, so text is copied into bytes, unless it is ASCII.
  const source = typeof whole === 'string' && Buffer.byteLength(whole) > whole.length ? Buffer.from(whole) : whole
  for (let at = 0; at < source.length; at += PIECE_SIZE) {
    yield typeof source === 'string' ? source.slice(at, at + PIECE_SIZE) : source.subarray(at, at + PIECE_SIZE)
  }
}

/** Text as a JSON string, or bytes as one in base64. Escapes can make text six times as long, so it comes in pieces. */
export function * quotedPieces (content: Piece, base64: 'base64' | 'base64url'): Generator<string> {
  yield '"'
  for (let at = 0; at < content.length; at += QUOTED_AT_ONCE) {
    if (typeof content === 'string') yield JSON.stringify(content.slice(at, at + QUOTED_AT_ONCE)).slice(1, -1)
    else yield content.toString(base64, at, at + QUOTED_AT_ONCE)
  }
  yield '"'
}

/** A JSON array, given the pieces of each item. */
export function * arrayPieces<Item> (
  items: readonly Item[], piecesOf: (item: Item) => Iterable<string>
): Generator<string> {
  yield '['
  for (const [place, item] of items.entries()) {
    if (place > 0) yield ','
    yield * piecesOf(item)
  }
  yield ']'
}

/** Joins small pieces of text, because each piece is a write of its own. */
export function * joinSmall (pieces: Iterable<Piece>): Generator<Piece> {
  let text = ''
  for (const piece of pieces) {
    const joins = typeof piece === 'string' && text.length + piece.length <= PIECE_SIZE
    if (!joins && text !== '') yield text
    if (!joins) yield piece
    text = joins ? text + piece.toWellFormed() : ''
  }
  if (text !== '') yield text
}
