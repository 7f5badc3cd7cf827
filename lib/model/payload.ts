import { Refusal, quote } from './errors.js'
import { isRecord, isScalar, stringify } from './json.js'
import { BYTES_TYPE, FORM_TYPE, TEXT_TYPE, essenceOf } from './media-types.js'
import { contentTypeIn, type Content } from './sub-request.js'

const MAX_FORM_GROWTH = 10
const BASE64 = /^([\w+/-]*)(={0,2})$/

export interface Payload {
  readonly bytes: Buffer
  /** For a sub-request that names no content type. */
  readonly defaultType: string
}

/** Always bytes, because inject() drops the payloads `0`, `false` and `''`. */
export function toPayload ({ body, bodyAs, headers }: Content): Payload | undefined {
  if (body === undefined) return undefined
  if (Buffer.isBuffer(body)) return { bytes: body, defaultType: BYTES_TYPE }
  if (bodyAs === 'base64') return { bytes: fromBase64(body), defaultType: BYTES_TYPE }
  if (bodyAs === 'auto' && typeof body === 'string') return { bytes: Buffer.from(body), defaultType: TEXT_TYPE }
  const type = essenceOf(contentTypeIn(headers) ?? '')
  if (type === FORM_TYPE) return { bytes: Buffer.from(toForm(body)), defaultType: FORM_TYPE }
  if (type === 'multipart/form-data') throw new Refusal('A multipart body must be a string, or bytes as base64')
  return { bytes: Buffer.from(stringify(body)), defaultType: 'application/json' }
}

/** A name is repeated for each value of an array, so a form may be much longer than its JSON. */
function toForm (body: unknown): string {
  if (!isRecord(body)) throw new Refusal('The body of a form must be a string or an object')
  const form = new URLSearchParams()
  let room = MAX_FORM_GROWTH * stringify(body).length
  for (const [name, values] of body instanceof Map ? body : Object.entries(body)) {
    for (const value of Array.isArray(values) ? values : [values]) {
      room -= name.length
      if (isScalar(value) && room >= 0) form.append(name, String(value))
      else throw new Refusal(`The field ${quote(name)} does not fit a form. Send the body as a string`)
    }
  }
  return form.toString()
}

/** Takes both alphabets and wrapped lines. Buffer.from alone would skip damage in silence. */
function fromBase64 (body: unknown): Buffer {
  const [padded, digits] = typeof body === 'string' ? BASE64.exec(body.replace(/\r?\n/g, '')) ?? [] : []
  if (padded !== undefined && digits !== undefined) {
    const isWholeBytes = digits.length % 4 !== 1
    const isPaddedRight = padded === digits || padded.length % 4 === 0
    if (isWholeBytes && isPaddedRight) return Buffer.from(digits, 'base64')
  }
  throw new Refusal('The body is not a valid base64 string. Encode its bytes as base64 or base64url')
}
