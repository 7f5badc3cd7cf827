// A whole response, in the form that the app's onSend hooks get.
import type { Readable } from 'node:stream'
import type { WholeReply } from '../formats/format.js'
import type { MemoryLease } from '../engine/memory-lease.js'
import { joinSmall, lengthOf, toBuffer } from '../formats/parts.js'
import { PartStream, SizedStream } from './part-stream.js'

/** Never an object, so that no preSerialization hook can wrap it. */
export type Payload = string | Buffer | Readable

const SMALL_BYTES = 64_000
/** An escape has six characters, and each may take two bytes. */
const MOST_JSON_FOR_A_BYTE = 12
/** Well below the longest string that V8 can make. */
const MOST_BYTES_IN_ONE_STRING = 50e6

/** `bodyBytes` is the size of the bodies in it. A copy of them counts as held. */
export function payloadOf (
  encoded: ReturnType<WholeReply['encode']>, bodyBytes: number, lease: MemoryLease, mayStream: boolean
): Payload {
  if (Array.isArray(encoded)) {
    const length = lengthOf(encoded)
    if (length <= SMALL_BYTES) return toBuffer(encoded)
    if (mayStream) return new SizedStream(encoded)
    lease.add(length)
    return toBuffer(encoded)
  }
  if (Buffer.isBuffer(encoded)) {
    lease.add(encoded.length)
    return encoded
  }
  const hasRoom = bodyBytes <= MOST_BYTES_IN_ONE_STRING && lease.fits(MOST_JSON_FOR_A_BYTE * bodyBytes)
  if (bodyBytes > SMALL_BYTES && !hasRoom) return new PartStream(joinSmall(encoded), { keepsText: false })
  const text = [...encoded].join('')
  lease.add(2 * text.length)
  return text
}
