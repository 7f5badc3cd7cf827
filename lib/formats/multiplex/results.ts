// Results as JSON.
import type { MultiplexStreamedResult } from '../../../types/wire.js'
import { FAILURE_FROM, hasSucceeded } from '../../model/outcome.js'
import { QUOTED_AT_ONCE, arrayPieces, quotedPieces } from '../../model/parts.js'
import { textOrBytes } from '../../model/result.js'
import type { SubRequest } from '../../model/sub-request.js'

/** `index` is for a line of a stream. */
export function * resultPieces (sub: SubRequest, index?: number): Generator<string> {
  const { result } = sub
  const bodyOmitted = omitsBody(sub)
  const body = bodyOmitted ? '' : textOrBytes(result)
  const isSmallText = typeof body === 'string' && body.length <= QUOTED_AT_ONCE
  const fields: Partial<MultiplexStreamedResult> = {
    index,
    id: sub.element === undefined ? sub.id : undefined,
    requestMethod: sub.method,
    requestPath: sub.sentPath,
    statusCode: String(result.status),
    body: isSmallText ? body : undefined,
    bodyEncoding: typeof body === 'string' ? undefined : 'base64',
    headers: result.headers,
    timeInMillis: result.milliseconds,
    error: result.error,
    unrouted: result.unrouted,
    cookiesDropped: sub.cookiesDropped,
    cookieLines: sub.cookieLines,
    decoded: result.decoded,
    bodyOmitted
  }
  const json = JSON.stringify(fields)
  if (isSmallText && sub.forEach === undefined) return yield json

  const withoutEnd = json.slice(0, -'}'.length)
  if (sub.forEach === undefined) {
    yield `${withoutEnd},"body":`
    yield * quotedPieces(body, 'base64')
  } else {
    yield `${withoutEnd},"results":`
    yield * arrayPieces(sub.elements, resultPieces)
  }
  yield '}'
}

/** A `forEach` has no body of its own to leave out. */
export function omitsBody (sub: SubRequest): true | undefined {
  return (sub.omitBody && sub.forEach === undefined && hasSucceeded(sub, FAILURE_FROM)) || undefined
}
