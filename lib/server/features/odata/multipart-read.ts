// From a multipart batch (§11.7.7) to requests in the shape of the JSON format, which is what hooks get to see.
import { isUtf8 } from 'node:buffer'
import { MultiplexError, invalidBatch, quote } from '../../../shared/batch/errors.js'
import { MULTIPART_TYPE, essenceOf } from '../../../shared/http/media-types.js'
import { partsOf, readMessage, type Message } from './mime.js'
import type { MultipartRequest } from './schemas.js'

const HTTP_TYPE = 'application/http'
const PLAIN_TRANSFERS = ['binary', '8bit', '7bit']
/** The first line that is not blank. */
const FIRST_LINE = /^[\r\n]*([^\r\n]*)(?:\r?\n)?/
const METHOD_AND_REST = /^([A-Za-z-]+) +(\S.*)$/s
const VERSION = / HTTP\/\d(?:\.\d)?$/
const BLANK = /^[\r\n]*$/

export function readMultipart (bytes: Buffer, contentType: string, maxRequests: number): MultipartRequest[] {
  const requests: MultipartRequest[] = []
  const add = (part: Message, atomicityGroup?: string): void => {
    if (requests.length === maxRequests) {
      const message = `The batch has more sub-requests than "maxRequests", which is ${maxRequests}. Split it`
      throw new MultiplexError('BATCH_TOO_LARGE', message)
    }
    requests.push({ ...readRequest(part, requests.length), atomicityGroup })
  }

  for (const part of partsOf(bytes.toString('latin1'), contentType)) {
    const type = part.headers.get('content-type') ?? ''
    if (essenceOf(type) !== MULTIPART_TYPE) {
      add(part)
      continue
    }
    const first = requests.length
    for (const member of partsOf(part.body, type)) add(member, `change set at index ${first}`)
    if (requests.length === first) throw invalidBatch('A change set has no request. Leave it out')
  }
  return requests
}

function readRequest ({ headers: outer, body: text, mayEndInCr }: Message, index: number): MultipartRequest {
  const refuse = (problem: string): Error => invalidBatch(`The part at index ${index} ${problem}`)
  const type = essenceOf(outer.get('content-type') ?? '')
  if (type === MULTIPART_TYPE) throw refuse('is a change set inside a change set')
  if (type !== HTTP_TYPE) throw refuse(`has the content type ${quote(type)}. Use ${HTTP_TYPE}`)
  const transfer = outer.get('content-transfer-encoding')?.toLowerCase() ?? 'binary'
  if (!PLAIN_TRANSFERS.includes(transfer)) throw refuse(`has the transfer encoding ${quote(transfer)}. Use binary`)

  const [consumed = '', line = ''] = FIRST_LINE.exec(text) as RegExpExecArray
  const lineBytes = Buffer.from(line, 'latin1')
  const [, method, rest] = METHOD_AND_REST.exec(lineBytes.toString().trimEnd()) ?? []
  if (method === undefined || rest === undefined || !isUtf8(lineBytes)) {
    throw refuse('does not start with a line in UTF-8 such as "GET /dog HTTP/1.1"')
  }
  const message = readMessage(text.slice(consumed.length))
  return {
    // Clients of versions 2 and 3 put it among the request's own headers.
    id: outer.get('content-id') ?? message.headers.get('content-id'),
    method,
    url: rest.replace(VERSION, ''),
    headers: Object.fromEntries(message.headers),
    body: bodyOf({ ...message, mayEndInCr })
  }
}

/** The boundary ends a body. Clients pad it with line ends, and some give a wrong length. */
function bodyOf ({ headers, body, mayEndInCr }: Message): Buffer | undefined {
  const length = Number(headers.get('content-length'))
  if (mayEndInCr === true && length === body.length + 1) return Buffer.from(`${body}\r`, 'latin1')
  const isLengthRight = length > 0 && length <= body.length && BLANK.test(body.slice(length))
  if (isLengthRight) return Buffer.from(body.slice(0, length), 'latin1')
  return BLANK.test(body) ? undefined : Buffer.from(body, 'latin1')
}
