// From the bytes of a batch to its JSON value, or to an error that says what to send instead.
import { isUtf8 } from 'node:buffer'
import { errorCodes, type FastifyRequest } from 'fastify'
import { MultiplexError, quote } from '../model/errors.js'
import { essenceOf } from '../model/media-types.js'

/** JSON only, which also keeps out cross-site form posts: a form cannot send this type. */
export function checkMediaType (request: FastifyRequest): void {
  const type = request.headers['content-type']
  if (type !== undefined && essenceOf(type) === 'application/json') return
  const problem = type === undefined
    ? 'This request has no content type'
    : /^multipart\/mixed/i.test(type) ? 'A multipart batch is not supported' : `The content type ${quote(type)} is not supported`
  throw Object.assign(new errorCodes.FST_ERR_CTP_INVALID_MEDIA_TYPE(), {
    message: `${problem}. Send the batch as JSON, with "content-type: application/json"`
  })
}

export function decodeText (bytes: Buffer): string {
  // Wide encodings show in a byte-order mark, or in the zero that pads the first character.
  if (bytes.length > 1 && (bytes[0] === 0 || bytes[1] === 0 || [0xfeff, 0xfffe].includes(bytes.readUInt16BE()))) {
    throw new MultiplexError('INVALID_BATCH', 'The batch is not UTF-8: it looks like UTF-16 or UTF-32. Save it as UTF-8')
  }
  if (!isUtf8(bytes)) {
    throw new MultiplexError('INVALID_BATCH', 'The batch is not UTF-8: it may be in a legacy code page such as Windows-1252. Save it as UTF-8')
  }
  const text = bytes.toString()
  return text.startsWith('\ufeff') ? text.slice(1) : text
}

/** Plain JSON.parse: a "__proto__" in one body is for that body's route to refuse, not for the batch. */
export function parseJson (text: string): unknown {
  try {
    return JSON.parse(text)
  } catch (error) {
    // V8 may quote the text, which can hold secrets and would reach the log.
    const cause = text.trim() === '' ? 'the body is empty' : (error as Error).message.replace(/(, (\.\.\.)?|^)".*$/s, '')
    throw new MultiplexError('INVALID_BATCH', `The batch is not valid JSON: ${cause}`)
  }
}
