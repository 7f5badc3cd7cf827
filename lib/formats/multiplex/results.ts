// Results as JSON.
import type { MultiplexResult } from '../../../types/wire.js'
import { FAILURE_FROM, hasSucceeded } from '../../model/outcome.js'
import { textOrBytes } from '../../model/result.js'
import type { SubRequest } from '../../model/sub-request.js'

export function toWireResult (sub: SubRequest): MultiplexResult {
  const { result } = sub
  const bodyOmitted = omitsBody(sub)
  const body = bodyOmitted ? '' : textOrBytes(result)
  return {
    id: sub.element === undefined ? sub.id : undefined,
    requestMethod: sub.method,
    requestPath: sub.sentPath,
    statusCode: String(result.status),
    body: typeof body === 'string' ? body : body.toString('base64'),
    bodyEncoding: typeof body === 'string' ? undefined : 'base64',
    headers: result.headers,
    timeInMillis: result.milliseconds,
    error: result.error,
    unrouted: result.unrouted,
    cookiesDropped: sub.cookiesDropped,
    decoded: result.decoded,
    bodyOmitted,
    results: sub.forEach && sub.elements.map(toWireResult)
  }
}

/** A `forEach` has no body of its own to leave out. */
export function omitsBody (sub: SubRequest): true | undefined {
  return (sub.omitBody && sub.forEach === undefined && hasSucceeded(sub, FAILURE_FROM)) || undefined
}
