// The forms that the answer can take, and the choice between them.
import type { MultiplexResult } from '../../../types/wire.js'
import { JSON_TYPE, NDJSON_TYPE } from '../../model/media-types.js'
import { textOrBytes } from '../../model/result.js'
import type { SubRequest } from '../../model/sub-request.js'
import type { StreamedAnswer, WholeAnswer } from '../format.js'

const NDJSON: StreamedAnswer = {
  type: NDJSON_TYPE,
  encodeResult: (sub) => `${JSON.stringify({ index: sub.index, ...toWireResult(sub) })}\n`,
  encodeEnd: (totalDuration) => `${JSON.stringify({ totalDuration })}\n`
}

export function answerFor (subs: readonly SubRequest[], accept = ''): WholeAnswer | StreamedAnswer {
  const stream = quality(accept, NDJSON_TYPE)
  if (stream > 0 && stream >= quality(accept, 'application/json')) return NDJSON
  return { type: JSON_TYPE, encode: () => JSON.stringify(subs.map(toWireResult)) }
}

function toWireResult ({ id, method, sentPath, result, cookiesDropped }: SubRequest): MultiplexResult {
  const body = textOrBytes(result)
  return {
    id,
    requestMethod: method,
    requestPath: sentPath,
    statusCode: String(result.status),
    body: typeof body === 'string' ? body : body.toString('base64'),
    bodyEncoding: typeof body === 'string' ? undefined : 'base64',
    headers: result.headers,
    timeInMillis: result.milliseconds,
    error: result.error,
    cookiesDropped
  }
}

/** The weight that an `accept` header gives to a type it names; 0 when it does not. */
function quality (accept: string, type: string): number {
  const range = accept.toLowerCase().split(',').find((entry) => entry.split(';', 1)[0]?.trim() === type)
  return range === undefined ? 0 : Number(/;\s*q=([\d.]+)/.exec(range)?.[1] ?? 1)
}
