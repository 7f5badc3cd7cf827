// Reads MIME parts (RFC 2046 §5.1.1) and their headers, in one pass. The text is Latin-1, so that each character
// is one byte. Lines may end in CRLF or in LF alone. The parsers on npm take only CRLF, or only form data.
import { invalidBatch, quote } from '../../../shared/batch/errors.js'
import { NOT_IN_VALUES, TOKEN, trimValue } from '../../../shared/http/header-values.js'

/** RFC 2046 allows 70, and some clients pass that. */
const MAX_BOUNDARY_LENGTH = 200
const MAX_HEAD_BYTES = 16 * 1024

const BOUNDARY_PARAMETER = /;[ \t]*boundary=(?:"([^"]*)"|([^\s;]*))/i
const FIRST_LINE_END = /^\r?\n/
const BLANK_LINE = /(?:^|\r?\n)(?:\r?\n|$)/
const CONTINUED_LINE = /\r?\n[ \t]+/g

export interface Message {
  /** With lower-case names. */
  readonly headers: Map<string, string>
  readonly body: string
  /** Its lines end in LF alone, so the CR before its boundary may be the last byte of the body. */
  readonly mayEndInCr?: boolean
}

/** The parts between the boundaries that `contentType` names, without the preamble and the epilogue. */
export function * partsOf (text: string, contentType: string): Generator<Message> {
  const boundary = boundaryOf(contentType)
  const literal = boundary.replace(/\W/g, '\\$&')
  let start: number | undefined
  for (const match of text.matchAll(new RegExp(`(?:^|\\r?\\n)--${literal}(--)?[ \\t]*(?=\\r?\\n|$)`, 'g'))) {
    if (start !== undefined) {
      const mayEndInCr = text[start] === '\n' && text[match.index] === '\r'
      yield { ...readMessage(text.slice(start, match.index).replace(FIRST_LINE_END, '')), mayEndInCr }
    }
    if (match[1] !== undefined) return
    start = match.index + match[0].length
  }
  throw invalidBatch(`The batch has no line ${quote(`--${boundary}--`)}. It was cut short, or has another boundary`)
}

/** Headers, a blank line and a body. Either may be missing. */
export function readMessage (text: string): Message {
  const blank = BLANK_LINE.exec(text)
  const headEnd = blank?.index ?? text.length
  if (headEnd > MAX_HEAD_BYTES) throw invalidBatch(`The headers of a part are over ${MAX_HEAD_BYTES} bytes`)

  const headers = new Map<string, string>()
  const lines = headEnd === 0 ? [] : text.slice(0, headEnd).replace(CONTINUED_LINE, ' ').split(/\r?\n/)
  for (const line of lines) {
    const colon = line.indexOf(':')
    const name = line.slice(0, Math.max(colon, 0)).toLowerCase()
    // The line itself is not quoted, because it may hold a credential.
    if (!TOKEN.test(name) || NOT_IN_VALUES.test(line)) {
      throw invalidBatch('A part has a header line that is not "name: value". A blank line must end the headers')
    }
    const value = trimValue(line.slice(colon + 1))
    headers.set(name, headers.has(name) ? `${headers.get(name)}, ${value}` : value)
  }
  return { headers, body: text.slice(headEnd + (blank?.[0].length ?? 0)) }
}

function boundaryOf (contentType: string): string {
  const [, quoted, bare] = BOUNDARY_PARAMETER.exec(contentType) ?? []
  const boundary = quoted ?? bare ?? ''
  if (boundary.length > 0 && boundary.length <= MAX_BOUNDARY_LENGTH) return boundary
  throw invalidBatch(`A multipart content type needs a "boundary" of 1 to ${MAX_BOUNDARY_LENGTH} characters`)
}
