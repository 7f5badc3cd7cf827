// The plugin's own format: an array of sub-requests in, an array of results out.
import type { MultiplexSubRequest } from '../../../../types/wire.js'
import { invalidBatch, invalidField } from '../../../shared/batch/errors.js'
import { FRAMES_TYPE, NDJSON_TYPE } from '../../../shared/http/media-types.js'
import { isWrite } from '../../../shared/http/methods.js'
import { FAILURE_FROM } from '../outcome.js'
import { NONE, createSubRequest, namesCalls, type SubRequest } from '../../../shared/batch/sub-request.js'
import { checkItems, faultFinder } from '../check.js'
import { fieldSpeller } from '../fields.js'
import type { Dialect, Format } from '../format.js'
import { readQuery } from '../query.js'
import { readJson } from '../read.js'
import { QuerySchema, ResultSchema, SubRequestSchema, listOf, refusalSchemas } from '../schemas.js'
import { Type } from '../typebox.js'
import { formFor } from './replies.js'
import { parseList, parseRefs } from './refs.js'

const respell = fieldSpeller(Object.keys(SubRequestSchema.properties))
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
  refOptions: 'an object of objects, which may have "unique": true, "join": "," and "as": "json"',
  atomicityGroup: 'a string',
  forEach: 'a reference to a list, such as "list#/body/items"',
  distinct: 'true or false',
  okStatus: 'an array of HTTP statuses, as numbers',
  omitBody: 'true or false'
})

const jsonFormat: Format = {
  parse (bytes, _type, maxRequests) {
    // An oversize batch is left for `check` to refuse.
    const { body, withDigits } = readJson(bytes, (batch) =>
      Array.isArray(batch) && batch.length <= maxRequests ? batch.map(respell) : batch)
    return { body, withDigits: (items) => mayHoldNumbers(items as MultiplexSubRequest[]) ? withDigits(items) : items }
  },

  check (body, maxRequests) {
    if (!Array.isArray(body)) {
      throw invalidBatch('The batch must be a JSON array of sub-requests, such as [{"path":"/dog"}]')
    }
    checkItems(body, maxRequests, findItemFault)
  },

  decode (body, envelope) {
    const { order, onError = 'continue' } = readQuery(envelope.query)
    const items = body as MultiplexSubRequest[]
    for (const item of items) envelope.links.count(linksIn(item))
    const subs = items.map(toSubRequest)
    const { form, client } = formFor(envelope)
    return { subs, order, onError, successBelow: FAILURE_FROM, form, client }
  }
}

export const multiplexDialect: Dialect = {
  schemaFor: (maxRequests, canTransact) => ({
    summary: 'Run many calls in one request',
    description: 'Each sub-request gets the response that it would get alone. ' +
      `With "accept: ${NDJSON_TYPE}", each result is a line with its index, sent when it is ready. ` +
      `With "accept: ${FRAMES_TYPE}", each is a line that is followed by the bytes of its body.`,
    querystring: QuerySchema,
    body: {
      ...listOf(SubRequestSchema, maxRequests, canTransact),
      description: 'The sub-requests',
      examples: [[{ path: '/dogs/1' }, { method: 'POST', path: '/dogs', body: { name: 'Rex' } }].slice(0, maxRequests)]
    },
    response: {
      200: Type.Array(ResultSchema, { description: 'One result for each sub-request, in request order' }),
      ...refusalSchemas(Type.String())
    }
  }),
  formats: new Map([['application/json', jsonFormat]]),
  moreHeaders: []
}

/** The client sends every body as a string, which spares its batches the search for long numbers. */
function mayHoldNumbers (items: readonly MultiplexSubRequest[]): boolean {
  return items.some(({ body = '', queryParams }) => typeof body !== 'string' || queryParams !== undefined)
}

function linksIn ({ dependsOn, refs, forEach }: MultiplexSubRequest): number {
  let links = (dependsOn?.length ?? 0) + (forEach ? keysIn(forEach) : 0)
  if (refs) for (const [to, from] of Object.entries(refs)) links += keysIn(to) + keysIn(String(from))
  return links
}

function keysIn (pointer: string): number {
  let count = 0
  for (let at = pointer.indexOf('/'); at !== -1; at = pointer.indexOf('/', at + 1)) count++
  return count
}

export function toSubRequest (item: MultiplexSubRequest, index: number): SubRequest {
  const forEach = typeof item.forEach === 'string' ? parseList(item, index) : undefined
  const refs = item.refs || item.refOptions ? parseRefs(item, index) : NONE
  const written = item.method ?? 'GET'
  // toUpperCase() always makes a new string, which each later lookup has to hash again.
  const method = /^[A-Z]+$/.test(written) ? written : written.toUpperCase()
  const group = item.atomicityGroup ?? undefined
  const distinct = item.distinct === true
  if (distinct && (forEach === undefined || isWrite({ method }))) {
    throw invalidField(index, 'distinct', 'is only for a "forEach" of reads')
  }
  const follows = namesCalls(forEach) && group === undefined && !isWrite({ method }) ? forEach?.id : undefined
  let dependsOn = item.dependsOn ?? NONE
  if (refs.length > 0 || forEach !== undefined) {
    const named = [follows === undefined ? forEach?.id : undefined, ...refs.map((ref) => ref.source.id)]
    dependsOn = [...dependsOn, ...named.filter((id) => id !== undefined)]
  }
  return createSubRequest({
    index,
    id: item.id ?? undefined,
    method,
    path: item.path,
    queryParams: item.queryParams ?? undefined,
    headers: item.headers ?? undefined,
    body: item.body ?? undefined,
    bodyAs: item.bodyEncoding ?? 'auto',
    dependsOn,
    refs,
    group,
    okStatus: item.okStatus ? new Set(item.okStatus) : undefined,
    omitBody: item.omitBody === true,
    forEach,
    follows,
    distinct
  })
}
