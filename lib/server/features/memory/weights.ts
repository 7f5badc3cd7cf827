// About what V8 holds for the parts of a batch, in bytes. The soak holds these against a real heap.
import type { IncomingHttpHeaders } from 'node:http'
import { mayLoseDigits } from '../../../shared/json/long-numbers.js'

/** A call that is in flight, with Fastify's request and reply. */
export const CALL_BYTES = 10_000
/** Each call has copies of the batch's headers. */
const HEADER_BYTES = 150
export const LINK_BYTES = 400

/** The bytes as they came, as text, and as the strings in it. */
const FOR_A_BYTE = 5
/** What a character that starts an object, an array, a member or an element makes of it. */
const FOR_A_CHARACTER = new Uint8Array(256)
for (const [character, bytes] of Object.entries({ '{': 64, '[': 64, ':': 192, ',': 32 })) {
  FOR_A_CHARACTER[character.charCodeAt(0)] = bytes
}
/** A short batch is not worth looking at, so it is taken for the worst of its length. */
const SHORT_BYTES = 16_000
const FOR_A_BYTE_AT_WORST = 40
/** `{"path":""},` */
const SHORTEST_CALL = 12

/** Before the batch is read. A long one may turn out heavier. */
export function expectedWeight (length: number): number {
  return (length <= SHORT_BYTES ? FOR_A_BYTE_AT_WORST : FOR_A_BYTE) * length
}

export function mostCallsIn (length: number): number {
  return Math.floor(length / SHORTEST_CALL)
}

export function parsedWeight (batch: Buffer): number {
  if (batch.length <= SHORT_BYTES) return expectedWeight(batch.length)
  let weight = FOR_A_BYTE * batch.length
  for (let at = 0; at < batch.length; at++) weight += FOR_A_CHARACTER[batch[at] as number] as number
  // To keep their digits, a text with long numbers is parsed twice.
  return mayLoseDigits(batch.toString('latin1')) ? 2 * weight : weight
}

export function callWeight (headers: IncomingHttpHeaders): number {
  return CALL_BYTES + HEADER_BYTES * Object.keys(headers).length
}
