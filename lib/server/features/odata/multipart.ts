// The OData multipart batch format (§11.7.7). Parts run in order, and a change set is a group.
import { isUtf8 } from 'node:buffer'
import { invalidBatch, invalidField, quote } from '../../../shared/batch/errors.js'
import { isRecord, tryParse } from '../../../shared/json/json.js'
import { restoreDigits } from '../../../shared/json/long-numbers.js'
import { isJsonType } from '../../../shared/http/media-types.js'
import { pathOnHost, resolvePath } from '../../../shared/http/path.js'
import { contentTypeIn, type SubRequest } from '../../../shared/batch/sub-request.js'
import { checkItems, faultFinder } from '../../formats/check.js'
import type { Envelope, Format } from '../../formats/format.js'
import { SUCCESS_BELOW, readPreferences } from './envelope.js'
import { readMultipart } from './multipart-read.js'
import { multipartReply, type MimePart } from './multipart-write.js'
import { leadingId, type Referent } from './references.js'
import { isolate, requestConverter } from './requests.js'
import { MultipartRequestSchema, REQUEST_FIELDS, type MultipartRequest } from './schemas.js'

const findFault = faultFinder(MultipartRequestSchema, { ...REQUEST_FIELDS, id: 'text that a header can hold' })

export const multipartFormat: Format = {
  parse: (bytes, type, maxRequests) =>
    ({ body: { requests: readMultipart(bytes, type, maxRequests) }, withDigits: (body) => body }),

  check (batch, maxRequests) {
    if (!isRecord(batch) || !Array.isArray(batch.requests)) throw invalidBatch('The batch has no "requests"')
    checkItems(batch.requests, maxRequests, findFault)
  },

  decode (batch, envelope) {
    const { onError = 'stop', isIsolated } = readPreferences(envelope)
    const { requests } = batch as { requests: MultipartRequest[] }
    const given = toSubRequests(requests, envelope)
    const subs = isIsolated ? isolate(given, envelope.links) : given
    const form = multipartReply(toParts(requests, subs), onError === 'stop')
    return { subs, order: 'sequential', onError, successBelow: SUCCESS_BELOW, form }
  }
}

function toSubRequests (requests: readonly MultipartRequest[], envelope: Envelope): SubRequest[] {
  const convert = requestConverter(envelope)
  /** The latest request with each Content-ID, which needs to be unique only within a change set. */
  const earlier = new Map<string, Referent & { changeSet: string | undefined }>()

  return requests.map((request, index) => {
    const changeSet = request.atomicityGroup ?? undefined
    const contentId = request.id
    const namesake = contentId === undefined ? undefined : earlier.get(contentId)
    if (changeSet !== undefined && namesake?.changeSet === changeSet) {
      throw invalidField(index, 'Content-ID', `repeats ${quote(String(contentId))} within its change set`)
    }
    const id = namesake === undefined ? contentId : `${contentId} at index ${index}`
    // Some clients wrap every write in a change set, and one request is all or nothing by itself.
    const isAlone = [requests[index - 1], requests[index + 1]].every((other) => other?.atomicityGroup !== changeSet)

    const sub = convert({
      request: { ...request, url: withoutRoot(request.url, envelope, earlier) },
      id,
      group: isAlone && !envelope.canTransact ? undefined : changeSet,
      body: request.body,
      bodyAs: 'auto',
      json: jsonWithReferences(request),
      resolve: (name) => earlier.get(name)
    }, index)
    if (contentId !== undefined) earlier.set(contentId, { id: String(id), method: sub.method, changeSet })
    return sub
  })
}

/** SAP's SDK puts the service's root in front of `$<id>`, as it does for any other URL. */
function withoutRoot (url: string, { host, path }: Envelope, known: ReadonlyMap<string, unknown>): string {
  const root = resolvePath('', path)
  const full = pathOnHost(url, host)
  const rest = full.slice(full.startsWith(root) ? root.length : '/'.length)
  const leading = full.startsWith('/') ? leadingId(rest) : undefined
  return leading !== undefined && known.has(leading.name) ? rest : url
}

/** A body stays bytes unless a reference is found in it. */
function jsonWithReferences ({ headers, body }: MultipartRequest): unknown {
  const isJson = isJsonType(contentTypeIn({ ...headers }) ?? '')
  if (!isJson || !Buffer.isBuffer(body) || !body.includes('"$') || !isUtf8(body)) return undefined
  const text = body.toString()
  const value = tryParse(text)
  return value === undefined ? undefined : restoreDigits(value, text)
}

function toParts (requests: readonly MultipartRequest[], subs: readonly SubRequest[]): MimePart[] {
  const parts: MimePart[] = []
  for (const sub of subs) {
    const { id: contentId, atomicityGroup } = requests[sub.index] as MultipartRequest
    const isChangeSet = typeof atomicityGroup === 'string'
    const open = isChangeSet && requests[sub.index - 1]?.atomicityGroup === atomicityGroup ? parts.at(-1) : undefined
    if (open === undefined) parts.push({ members: [{ sub, contentId }], isChangeSet })
    else open.members.push({ sub, contentId })
  }
  return parts
}
