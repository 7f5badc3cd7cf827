// The plugin's own format: an array of sub-requests in, an array of results out.
import { Type } from '@sinclair/typebox'
import type { MultiplexResult, MultiplexSubRequest, OnError, Order } from '../../../types/wire.js'
import { MultiplexError } from '../../model/errors.js'
import { NDJSON_TYPE } from '../../model/media-types.js'
import { PENDING, textOrBytes } from '../../model/result.js'
import { NONE, type SubRequest } from '../../model/sub-request.js'
import { checkItems, faultFinder } from '../check.js'
import type { Format } from '../format.js'
import { parseRefs } from './refs.js'
import { ORDERS, QuerySchema, ResultSchema, SubRequestSchema, refusalSchemas } from '../schemas.js'

const findItemFault = faultFinder(SubRequestSchema, {
  path: 'a string',
  method: 'a string',
  queryParams: 'an object of strings, numbers, booleans or arrays of them',
  headers: 'an object of strings',
  body: 'a JSON value',
  bodyEncoding: '"base64"',
  id: 'a string without "#"',
  dependsOn: 'an array of ids and group names',
  refs: 'an object of strings',
  atomicityGroup: 'a string'
})
const findQueryFault = faultFinder(QuerySchema, { order: `one of ${ORDERS.join(', ')}`, onError: 'continue or stop' })

export const multiplexFormat: Format = {
  schema: {
    summary: 'Run many calls in one request',
    description: 'Each sub-request gets the answer that it would get alone. ' +
      `With "accept: ${NDJSON_TYPE}", each result is a line with its index, sent when it is ready.`,
    querystring: QuerySchema,
    body: Type.Array(SubRequestSchema, { description: 'The sub-requests' }),
    response: {
      200: Type.Array(ResultSchema, { description: 'One result for each sub-request, in request order' }),
      ...refusalSchemas(Type.String())
    }
  },
  successBelow: 400,
  headers: {},

  check (body, query, maxRequests) {
    if (!Array.isArray(body)) {
      throw new MultiplexError('INVALID_BATCH', 'The batch must be a JSON array of sub-requests, such as [{"path":"/dog"}]')
    }
    checkItems(body, maxRequests, findItemFault)
    const fault = findQueryFault(query as object)
    if (fault !== undefined) throw new MultiplexError('INVALID_BATCH', `The query parameter "${fault.field}" ${fault.problem}`)
  },

  decode (body, request) {
    const { order, onError = 'continue' } = request.query as { order?: Order, onError?: OnError }
    return { subs: (body as MultiplexSubRequest[]).map(toSubRequest), order, onError }
  },

  wantsStream ({ headers: { accept } }) {
    if (accept === undefined || !/ndjson/i.test(accept)) return false
    const stream = quality(accept, NDJSON_TYPE)
    return stream > 0 && stream >= quality(accept, 'application/json')
  },

  encode: (subs) => JSON.stringify(subs.map(toWireResult))
}

export function toSubRequest (item: MultiplexSubRequest, index: number): SubRequest {
  const refs = item.refs ? parseRefs(item.refs, item.path, index) : NONE
  const dependsOn = item.dependsOn ?? NONE
  return {
    index,
    id: item.id ?? undefined,
    method: item.method?.toUpperCase() ?? 'GET',
    path: item.path,
    queryParams: item.queryParams ?? undefined,
    headers: item.headers ?? undefined,
    body: item.body ?? undefined,
    bodyAs: item.bodyEncoding ?? 'auto',
    dependsOn: refs.length === 0 ? dependsOn : [...dependsOn, ...refs.map((ref) => ref.source.id)],
    refs,
    group: item.atomicityGroup ?? undefined,
    sentPath: item.path,
    result: PENDING
  }
}

export function toWireResult ({ id, method, sentPath, result }: SubRequest): MultiplexResult {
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
    error: result.error
  }
}

/** The weight that an `accept` header gives to a type it names; 0 when it does not. */
function quality (accept: string, type: string): number {
  const range = accept.toLowerCase().split(',').find((entry) => entry.split(';', 1)[0]?.trim() === type)
  return range === undefined ? 0 : Number(/;\s*q=([\d.]+)/.exec(range)?.[1] ?? 1)
}
