// The OData 4.01 JSON batch format (OData JSON Format, "Batch Requests and Responses").
import { Type } from '@sinclair/typebox'
import { resolvePath } from '../../model/path.js'
import { MultiplexError, invalidField, quote } from '../../model/errors.js'
import { isRecord, tryParse } from '../../model/json.js'
import { BYTES_TYPE, JSON_TYPE, TEXT_TYPE, isJsonType } from '../../model/media-types.js'
import { textOrBytes } from '../../model/result.js'
import { NONE, contentTypeIn, createSubRequest, type Reference, type SubRequest } from '../../model/sub-request.js'
import { checkItems, faultFinder, type Fault } from '../check.js'
import type { Dialect, Format } from '../format.js'
import { readJson } from '../read.js'
import { ODataRequestSchema, ODataResponseSchema, type ODataRequest } from './schemas.js'
import { refusalSchemas } from '../schemas.js'

/** Paths that start with "$" and name no request. */
const SYSTEM_RESOURCE = /^(metadata|batch|all|entity|root|id|crossjoin\(.*)$/s
const STOP_ON_ERROR = /(^|,)\s*(odata\.)?continue-on-error\s*=\s*"?false"?\s*($|[,;])/i

const findFault = faultFinder(ODataRequestSchema, {
  id: 'a string',
  method: 'a string',
  url: 'a string',
  headers: 'an object of strings',
  body: 'a JSON value',
  dependsOn: 'an array of ids and group names',
  atomicityGroup: 'a string'
})

export const odataDialect: Dialect = {
  get formats () { return new Map([['application/json', jsonFormat]]) },
  schema: {
    summary: 'Run an OData JSON batch',
    description: 'Each request gets the answer that it would get alone. "Prefer: continue-on-error=false" stops at the first failure.',
    querystring: Type.Object({}),
    body: Type.Object({ requests: Type.Array(ODataRequestSchema) }, { description: 'The requests' }),
    response: {
      200: Type.Object({ responses: Type.Array(ODataResponseSchema) }, { description: 'One response for each request, in request order' }),
      ...refusalSchemas(Type.Object({ code: Type.String(), message: Type.String() }))
    }
  },
  moreHeaders: [],
  answerHeaders: () => ({ 'odata-version': '4.01' }),
  // OData clients look for the cause in error.message.
  encodeError: ({ statusCode, code, message }) => JSON.stringify({ statusCode, code, error: { code, message }, message })
}

const jsonFormat: Format = {
  parse: (bytes) => readJson(bytes, (body) => body),

  check (data, maxRequests) {
    if (!isRecord(data) || !Array.isArray(data.requests)) {
      throw new MultiplexError('INVALID_BATCH', 'The batch must be a JSON object whose "requests" is an array')
    }
    const unknown = Object.keys(data).find((field) => field !== 'requests' && !isAnnotation(field))
    if (unknown !== undefined) throw new MultiplexError('INVALID_BATCH', `${quote(unknown)} is an unknown field. A batch has only "requests"`)
    checkItems(data.requests, maxRequests, findRequestFault)
  },

  decode (body, { headers, path }) {
    const { requests } = body as { requests: ODataRequest[] }
    const base = path.replace(/\/$/, '')
    const groups = new Map(requests.map((item) => [item.id, item.atomicityGroup]))
    const subs = requests.map((item, index) => toSubRequest(item, index, base, groups))
    return {
      subs,
      successBelow: 300,
      answer: { type: JSON_TYPE, encode: () => `{"responses":[${subs.map(encodeResponse).join(',')}]}` },
      order: undefined,
      onError: STOP_ON_ERROR.test(String(headers.prefer)) ? 'stop' : 'continue'
    }
  }
}

function isAnnotation (field: string): boolean {
  return field.includes('@')
}

function findRequestFault ({ if: condition, ...item }: Record<string, unknown>): Fault | undefined {
  if (condition !== undefined && condition !== null) return { field: 'if', problem: 'is not supported. Use "dependsOn", or decide in the client' }
  return findFault(Object.fromEntries(Object.entries(item).filter(([field]) => !isAnnotation(field))))
}

type Groups = ReadonlyMap<string, string | null | undefined>

function toSubRequest (item: ODataRequest, index: number, base: string, groups: Groups): SubRequest {
  const headers = (item.headers ?? undefined) as SubRequest['headers']
  const ref = urlReference(item, index, groups)
  const path = ref === undefined ? resolvePath(item.url, base) : item.url
  return createSubRequest({
    index,
    id: item.id,
    method: item.method.toUpperCase(),
    path,
    queryParams: undefined,
    headers,
    body: item.body ?? undefined,
    bodyAs: ({ json: 'json', text: 'auto', bytes: 'base64' } as const)[kindOf(contentTypeIn(headers))],
    dependsOn: item.dependsOn ?? NONE,
    refs: ref === undefined ? NONE : [ref],
    group: item.atomicityGroup ?? undefined
  })
}

/** `$1/lines` is the location of request 1, and then `/lines`. */
function urlReference ({ url, dependsOn }: ODataRequest, index: number, groups: Groups): Reference | undefined {
  const [prefix, id] = /^\$([^/?]*)/.exec(url) ?? []
  if (id === undefined || SYSTEM_RESOURCE.test(id)) return undefined
  if (!groups.has(id)) throw invalidField(index, 'url', `names the unknown id ${quote(id)}`)
  if (dependsOn?.some((name) => name === id || name === groups.get(id)) !== true) {
    throw invalidField(index, 'url', `starts from request ${quote(id)}, so "dependsOn" must list it`)
  }
  return { target: { part: 'path' }, source: { id, keys: ['headers', 'location'], label: `${id}#/headers/location` }, suffix: url.slice(prefix?.length) }
}

function kindOf (type: string | undefined): 'json' | 'text' | 'bytes' {
  if (type === undefined || isJsonType(type)) return 'json'
  return /^\s*text\//i.test(type) ? 'text' : 'bytes'
}

function encodeResponse ({ id, group, result }: SubRequest): string {
  const { 'content-type': given, ...others } = result.headers
  const [type, body] = encodeBody(textOrBytes(result), given)
  // The Graph SDK parses a body only under this spelling, and throws on a 204 that has a body key.
  const headers = { ...others, 'Content-Type': type }
  const head = JSON.stringify({ id, atomicityGroup: group, status: result.status, headers, timeInMillis: result.milliseconds, error: result.error })
  return body === undefined ? head : `${head.slice(0, -1)},"body":${body}}`
}

/** The type tells a client how to read the body, so a body that is not what it claims gets a true one. */
function encodeBody (body: string | Buffer, type: string | undefined): [type: string | undefined, json: string | undefined] {
  if (body === '') return [type, undefined]
  const kind = kindOf(type)
  if (kind === 'bytes' || typeof body !== 'string') return [kind === 'bytes' ? type : BYTES_TYPE, `"${Buffer.from(body).toString('base64url')}"`]
  // Only one whole JSON value is spliced in, and as its own text, so every digit stays.
  if (kind === 'json' && tryParse(body) !== undefined) return [type, body]
  return [kind === 'text' ? type : TEXT_TYPE, JSON.stringify(body)]
}
