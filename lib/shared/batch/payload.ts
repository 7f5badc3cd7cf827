import { Refusal } from './errors.js'
import { stringify } from '../json/json.js'
import { BYTES_TYPE, TEXT_TYPE, essenceOf } from '../http/media-types.js'
import { contentTypeIn, type Content } from './sub-request.js'

const BASE64 = /^([\w+/-]*)(={0,2})$/

export interface RequestPayload {
  readonly bytes: Buffer
  /** For a sub-request that names no content type. */
  readonly defaultType: string
}

export function toPayload ({ body, bodyAs, headers }: Content): RequestPayload | undefined {
  if (body === undefined) return undefined
  if (Buffer.isBuffer(body)) return { bytes: body, defaultType: BYTES_TYPE }
  if (bodyAs === 'base64') return { bytes: fromBase64(body), defaultType: BYTES_TYPE }
  if (bodyAs === 'auto' && typeof body === 'string') return { bytes: Buffer.from(body), defaultType: TEXT_TYPE }
  if (essenceOf(contentTypeIn(headers) ?? '') === 'multipart/form-data') {
    throw new Refusal('A multipart body must be a string, or bytes as base64')
  }
  return { bytes: Buffer.from(stringify(body)), defaultType: 'application/json' }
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
