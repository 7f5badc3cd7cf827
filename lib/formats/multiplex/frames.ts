// Results as frames: a line of JSON, and then the body's bytes as they are.
import type { MultiplexFrame } from '../../../types/wire.js'
import type { Result } from '../../model/result.js'
import type { SubRequest } from '../../model/sub-request.js'
import { omitsBody } from './results.js'

/** Text or bytes, with their length in bytes. */
type Piece = Pick<Result, 'body' | 'length'>

/** Each body is written once, straight into the answer. */
export function encodeFrames (subs: readonly SubRequest[], end = ''): Buffer {
  const pieces: Piece[] = []
  for (const sub of subs) {
    const bodies: Piece[] = []
    const head = `${JSON.stringify(headOf(sub, sub.index, bodies))}\n`
    pieces.push({ body: head, length: Buffer.byteLength(head) })
    for (const body of bodies) pieces.push(body)
  }
  pieces.push({ body: end, length: end.length })

  const frames = Buffer.allocUnsafe(pieces.reduce((sum, piece) => sum + piece.length, 0))
  let filled = 0
  for (const { body, length } of pieces) {
    if (typeof body !== 'string') filled += body.copy(frames, filled)
    // Text with a byte for each character is ASCII, which needs no encoding.
    else filled += frames.write(body, filled, length, body.length === length ? 'latin1' : 'utf8')
  }
  return frames.subarray(0, filled)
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
