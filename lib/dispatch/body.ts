import { Refusal } from '../errors.js'
import { stringify } from '../json.js'
import { BYTES_TYPE, TEXT_TYPE, type Content } from '../sub-request.js'

export interface Payload {
  readonly bytes: Buffer
  /** For a sub-request that names no content type. */
  readonly defaultType: string
}

/** Always bytes, because inject() drops the payloads `0`, `false` and `''`. */
export function toPayload ({ body, bodyAs }: Content): Payload | undefined {
  if (body === undefined) return undefined
  if (Buffer.isBuffer(body)) return { bytes: body, defaultType: BYTES_TYPE }
  if (bodyAs === 'base64') return { bytes: fromBase64(body), defaultType: BYTES_TYPE }
  if (bodyAs === 'auto' && typeof body === 'string') return { bytes: Buffer.from(body), defaultType: TEXT_TYPE }
  return { bytes: Buffer.from(stringify(body)), defaultType: 'application/json' }
}

/** Takes both alphabets and wrapped lines. Buffer.from alone would skip damage in silence. */
function fromBase64 (body: unknown): Buffer {
  const match = typeof body === 'string' ? /^([\w+/-]*)(={0,2})$/.exec(body.replace(/\r?\n/g, '')) : null
  if (match !== null) {
    const [padded, digits] = match as unknown as [string, string]
    if (digits.length % 4 !== 1 && (padded === digits || padded.length % 4 === 0)) return Buffer.from(digits, 'base64')
  }
  throw new Refusal('The body is not a valid base64 string. Encode its bytes as base64 or base64url')
}
