// From the bytes of a batch to its JSON value, or to an error that says what to send instead.
import { isUtf8 } from 'node:buffer'
import { errorCodes } from 'fastify'
import { invalidBatch, quote } from '../../shared/batch/errors.js'
import { restoreDigits } from '../../shared/json/long-numbers.js'
import { MULTIPART_TYPE, essenceOf } from '../../shared/http/media-types.js'
import type { Dialect, Format, Parsed } from './format.js'

const BYTE_ORDER_MARK = '\ufeff'
const WIDE_MARKS = [0xfeff, 0xfffe]
/** The end of a syntax error, where V8 quotes the text. That can hold secrets, and would reach the log. */
const QUOTED_INPUT = /(, (\.\.\.)?|^)".*$/s

/** No format has a type that a form can send, which keeps out cross-site form posts. */
export function formatFor ({ formats }: Dialect, type: string | undefined): Format {
  const format = formats.get(essenceOf(type ?? ''))
  if (format !== undefined) return format
  let problem = 'This request has no content type'
  if (type !== undefined) problem = `The content type ${quote(type)} is not supported`
  if (type !== undefined && essenceOf(type) === MULTIPART_TYPE) problem = 'A multipart batch is not supported here'
  throw Object.assign(new errorCodes.FST_ERR_CTP_INVALID_MEDIA_TYPE(), {
    message: `${problem}. Send the batch as JSON, with "content-type: application/json"`
  })
}

/** `respell` gives the fields of the parsed value their proper names. */
export function readJson (bytes: Buffer, respell: (value: unknown) => unknown): Parsed {
  const text = decodeText(bytes)
  return { body: respell(parseJson(text)), withDigits: (body) => restoreDigits(body, text, respell) }
}

function decodeText (bytes: Buffer): string {
  if (looksWide(bytes)) throw invalidBatch('The batch is not UTF-8: it looks like UTF-16 or UTF-32. Save it as UTF-8')
  if (!isUtf8(bytes)) {
    throw invalidBatch('The batch is not UTF-8: it may be in a legacy code page such as Windows-1252. Save it as UTF-8')
  }
  const text = bytes.toString()
  return text.startsWith(BYTE_ORDER_MARK) ? text.slice(1) : text
}

/** Wide encodings show in a byte-order mark, or in the zero that pads the first character. */
function looksWide (bytes: Buffer): boolean {
  return bytes.length > 1 && (bytes[0] === 0 || bytes[1] === 0 || WIDE_MARKS.includes(bytes.readUInt16BE()))
}

/** Plain JSON.parse: a "__proto__" in one body is for that body's route to refuse, not for the batch. */
function parseJson (text: string): unknown {
  try {
    return JSON.parse(text)
  } catch (error) {
    const cause = text.trim() === '' ? 'the body is empty' : (error as Error).message.replace(QUOTED_INPUT, '')
    throw invalidBatch(`The batch is not valid JSON: ${cause}`)
  }
}
