// The OData 4.01 JSON batch format (OData JSON Format, "Batch Requests and Responses").
import { invalidBatch, invalidField, quote } from '../../../shared/batch/errors.js'
import { isRecord, type Container } from '../../../shared/json/json.js'
import { isJson } from '../references/json-text.js'
import { BYTES_TYPE, JSON_TYPE, TEXT_TYPE, isJsonType } from '../../../shared/http/media-types.js'
import { arrayPieces, quotedPieces } from '../../formats/parts.js'
import { textOrBytes } from '../../../shared/batch/result.js'
import { contentTypeIn, type Content, type SubRequest } from '../../../shared/batch/sub-request.js'
import { checkItems, faultFinder, type Fault } from '../../formats/check.js'
import { fieldSpeller } from '../../formats/fields.js'
import type { Format } from '../../formats/format.js'
import { readJson } from '../../formats/read.js'
import { SUCCESS_BELOW, readPreferences } from './envelope.js'
import { leadingId } from './references.js'
import { isolate, requestConverter, type Prepared } from './requests.js'
import { ODataRequestSchema, REQUEST_FIELDS, type ODataRequest } from './schemas.js'

type BodyKind = 'json' | 'text' | 'bytes'

const BODY_AS: Record<BodyKind, Content['bodyAs']> = { json: 'json', text: 'auto', bytes: 'base64' }
const TEXT_TYPES = /^\s*text\//i

const respellBatch = fieldSpeller(['requests'])
const respellRequest = fieldSpeller([...Object.keys(ODataRequestSchema.properties), 'if'])
const findFault = faultFinder(ODataRequestSchema, REQUEST_FIELDS)

export const jsonFormat: Format = {
  parse (bytes, _type, maxRequests) {
    return readJson(bytes, (given) => {
      const batch = respellBatch(given)
      // An oversize batch is left for `check` to refuse.
      if (!isRecord(batch) || !Array.isArray(batch.requests) || batch.requests.length > maxRequests) return batch
      batch.requests = batch.requests.map(respellRequest).map(withTextIds)
      return batch
    })
  },

  check (batch, maxRequests) {
    if (!isRecord(batch) || !Array.isArray(batch.requests)) {
      throw invalidBatch('The batch must be a JSON object whose "requests" is an array')
    }
    const unknown = Object.keys(batch).find((field) => field !== 'requests' && !isAnnotation(field))
    if (unknown !== undefined) throw invalidBatch(`${quote(unknown)} is an unknown field. A batch has only "requests"`)
    checkItems(batch.requests, maxRequests, findRequestFault)
  },

  decode (batch, envelope) {
    const { order, onError = 'continue', isIsolated } = readPreferences(envelope)
    const { requests } = batch as { requests: ODataRequest[] }
    const places = new Map(requests.map(({ id }, index) => [id, index]))
    const convert = requestConverter(envelope)
    const given = requests.map((request, index) => convert(prepare(request, index, requests, places), index))
    const subs = isIsolated ? isolate(given, envelope.links) : given
    function * encode (): Generator<string> {
      yield '{"responses":'
      yield * arrayPieces(subs, (sub) => responsePieces(sub, given[sub.index]?.group))
      yield '}'
    }
    return { subs, order, onError, successBelow: SUCCESS_BELOW, form: { type: JSON_TYPE, encode } }
  }
}

function isAnnotation (field: string): boolean {
  return field.includes('@')
}

/** Scripts number their requests. */
function withTextIds (request: unknown): unknown {
  if (!isRecord(request)) return request
  const asText = (name: unknown): unknown => typeof name === 'number' ? String(name) : name
  for (const field of ['id', 'atomicityGroup']) {
    if (field in request) request[field] = asText(request[field])
  }
  if (Array.isArray(request.dependsOn)) request.dependsOn = request.dependsOn.map(asText)
  return request
}

function findRequestFault ({ if: condition, ...request }: Container): Fault | undefined {
  if (condition !== undefined && condition !== null) {
    return { field: 'if', problem: 'is not supported. Use "dependsOn", or decide in the client' }
  }
  return findFault(Object.fromEntries(Object.entries(request).filter(([field]) => !isAnnotation(field))))
}

function prepare (request: ODataRequest, index: number, all: ODataRequest[], places: Map<string, number>): Prepared {
  const listed = new Set<unknown>(request.dependsOn)
  const named = (id: string): ODataRequest | undefined => all[places.get(id) ?? -1]
  const isListed = ({ id, atomicityGroup }: ODataRequest): boolean => listed.has(id) || listed.has(atomicityGroup)

  const leading = leadingId(request.url)
  const start = leading && named(leading.name)
  if (start !== undefined && !isListed(start)) {
    throw invalidField(index, 'url', `starts from request ${quote(start.id)}, so "dependsOn" must list it`)
  }
  const kind = kindOf(contentTypeIn(request.headers ?? undefined))
  return {
    request,
    id: request.id,
    group: request.atomicityGroup ?? undefined,
    body: request.body ?? undefined,
    bodyAs: BODY_AS[kind],
    json: kind === 'json' ? request.body : undefined,
    resolve (id) {
      const other = named(id)
      const mayBeNamed = other !== undefined && (Number(places.get(id)) < index || isListed(other))
      return mayBeNamed ? { id, method: other.method.toUpperCase() } : undefined
    }
  }
}

function kindOf (type: string | undefined): BodyKind {
  if (type === undefined || isJsonType(type)) return 'json'
  return TEXT_TYPES.test(type) ? 'text' : 'bytes'
}

function * responsePieces ({ id, result }: SubRequest, atomicityGroup: string | undefined): Generator<string> {
  const { status, milliseconds, error, headers: { 'content-type': given, ...others } } = result
  const { type, json } = encodeBody(textOrBytes(result), given)
  // The Graph SDK parses a body only under this spelling, and throws on a 204 that has a body key.
  const headers = { ...others, 'Content-Type': type }
  const head = JSON.stringify({ id, atomicityGroup, status, headers, timeInMillis: milliseconds, error })
  if (json === undefined) return yield head
  yield `${head.slice(0, -'}'.length)},"body":`
  yield * json
  yield '}'
}

/** The type tells a client how to read the body, so a body that is not what it claims gets a true one. */
function encodeBody (body: string | Buffer, type: string | undefined): { type?: string, json?: Iterable<string> } {
  if (body === '') return { type }
  const kind = kindOf(type)
  if (kind === 'bytes' || typeof body !== 'string') {
    return { type: kind === 'bytes' ? type : BYTES_TYPE, json: quotedPieces(Buffer.from(body), 'base64url') }
  }
  // Only one whole JSON value is spliced in, and as its own text, so every digit stays.
  if (kind === 'json' && isJson(body)) return { type, json: [body] }
  return { type: kind === 'text' ? type : TEXT_TYPE, json: quotedPieces(body, 'base64url') }
}
