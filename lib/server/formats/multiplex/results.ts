// Results as JSON.
import type { MultiplexStreamedResult } from '../../../../types/wire.js'
import { FAILURE_FROM, hasSucceeded } from '../outcome.js'
import { QUOTED_AT_ONCE, arrayPieces, quotedPieces } from '../parts.js'
import { textOrBytes } from '../../../shared/batch/result.js'
import type { SubRequest } from '../../../shared/batch/sub-request.js'

type Flags = Pick<
  MultiplexStreamedResult, 'error' | 'unrouted' | 'cookiesDropped' | 'cookieLines' | 'decoded' | 'bodyOmitted'
>

/** `index` is for a line of a stream. */
export function * resultPieces (sub: SubRequest, index?: number): Generator<string> {
  const { result } = sub
  const flags = flagsOf(sub)
  const body = flags?.bodyOmitted ? '' : textOrBytes(result)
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
    ...flags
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

/** What few results have. The others get `undefined`, because even an empty field takes time to write. */
export function flagsOf (sub: SubRequest): Flags | undefined {
  const { result: { error, unrouted, decoded }, cookiesDropped, cookieLines } = sub
  // A `forEach` has no body of its own to leave out.
  const bodyOmitted = (sub.omitBody && sub.forEach === undefined && hasSucceeded(sub, FAILURE_FROM)) || undefined
  const hasNone = (error ?? unrouted ?? cookiesDropped ?? cookieLines ?? decoded ?? bodyOmitted) === undefined
  return hasNone ? undefined : { error, unrouted, cookiesDropped, cookieLines, decoded, bodyOmitted }
}
