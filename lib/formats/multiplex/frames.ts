// Results as frames: a line of JSON, and then the body's bytes as they are.
import type { MultiplexFrame } from '../../../types/wire.js'
import type { Result } from '../../model/result.js'
import type { SubRequest } from '../../model/sub-request.js'
import { omitsBody } from './results.js'

/** Text or bytes, with their length in bytes. */
type Piece = Pick<Result, 'body' | 'length'>

/** Shorter text is cheaper to join to its neighbours than to write by itself. */
const MIN_OWN_WRITE = 1024

/** Each large body is written once, straight into the answer. */
export function encodeFrames (subs: readonly SubRequest[], end = ''): Buffer {
  const pieces: Piece[] = []
  const toLine = lineWriter()
  let text = ''
  const endText = (): void => {
    pieces.push({ body: text, length: Buffer.byteLength(text) })
    text = ''
  }
  for (const sub of subs) {
    const bodies: Piece[] = []
    text += toLine(headOf(sub, sub.index, bodies))
    for (const piece of bodies) {
      if (typeof piece.body === 'string' && piece.length < MIN_OWN_WRITE) {
        // Two halves of a surrogate pair must not meet across bodies, where they would be fewer bytes.
        text += piece.body.toWellFormed()
      } else {
        endText()
        pieces.push(piece)
      }
    }
  }
  text += end
  endText()
  return join(pieces)
}

function join (pieces: readonly Piece[]): Buffer {
  const frames = Buffer.allocUnsafe(pieces.reduce((sum, piece) => sum + piece.length, 0))
  let filled = 0
  for (const { body, length } of pieces) {
    if (typeof body !== 'string') filled += body.copy(frames, filled)
    // Text with a byte for each character is ASCII, which needs no encoding.
    else filled += frames.write(body, filled, length, body.length === length ? 'latin1' : 'utf8')
  }
  return frames.subarray(0, filled)
}

/** JSON.stringify is slow for small objects, so the usual line is put together by hand, and equal headers only once. */
function lineWriter (): (head: MultiplexFrame) => string {
  let last = { headers: {}, json: '{}' }
  return (head) => {
    const { index, statusCode, headers, timeInMillis, length } = head
    const more = head.id ?? head.requestPath ?? head.error ?? head.unrouted ?? head.cookiesDropped ?? head.bodyOmitted
    if (more !== undefined || head.results !== undefined) return `${JSON.stringify(head)}\n`
    if (!areEqual(headers, last.headers)) last = { headers, json: JSON.stringify(headers) }
    return `{"index":${index},"statusCode":"${statusCode}","headers":${last.json},` +
      `"timeInMillis":${timeInMillis},"length":${length}}\n`
  }
}

function areEqual (one: Record<string, string>, other: Record<string, string>): boolean {
  const names = Object.keys(one)
  return names.length === Object.keys(other).length && names.every((name) => one[name] === other[name])
}

/** Adds the bodies that follow the line to `bodies`. */
function headOf (sub: SubRequest, index: number, bodies: Piece[]): MultiplexFrame {
  const { result, sentPath } = sub
  const bodyOmitted = omitsBody(sub)
  const results = sub.forEach && sub.elements.map((call, place) => headOf(call, place, bodies))
  let length = bodyOmitted ? 0 : result.length
  if (length > 0) bodies.push(result)
  if (results !== undefined) length += results.reduce((sum, frame) => sum + frame.length, 0)
  return {
    index,
    id: sub.element === undefined ? sub.id : undefined,
    requestPath: sentPath === sub.path ? undefined : sentPath,
    statusCode: String(result.status),
    headers: result.headers,
    timeInMillis: result.milliseconds,
    error: result.error,
    unrouted: result.unrouted,
    cookiesDropped: sub.cookiesDropped,
    bodyOmitted,
    results,
    length
  }
}
