// From OData requests, in either format, to the engine's records.
import { getOrCreate } from '../../../shared/get-or-create.js'
import { invalidField, quote } from '../../../shared/batch/errors.js'
import { pathOnHost, resolvePath } from '../../../shared/http/path.js'
import { NONE, createSubRequest, type Content, type SubRequest } from '../../../shared/batch/sub-request.js'
import type { Envelope } from '../../formats/format.js'
import { meaningfulHeaders } from './headers.js'
import { ReferenceFinder, leadingId, type Resolve } from './references.js'
import type { ODataRequest } from './schemas.js'

const ISOLATED_GROUP = 'Isolation: snapshot'

/** A request with what its format has made of it. */
export interface Prepared extends Pick<Content, 'body' | 'bodyAs'> {
  readonly request: Omit<ODataRequest, 'id'>
  readonly id: string | undefined
  readonly group: string | undefined
  /** The body as a JSON value, if it may hold references. */
  readonly json: unknown
  readonly resolve: Resolve
}

/** Makes the function that converts the requests of one batch, in their order. */
export function requestConverter (envelope: Envelope): (prepared: Prepared, index: number) => SubRequest {
  const finder = new ReferenceFinder()
  const base = envelope.path.replace(/\/$/, '')

  return ({ request, id, group, body, bodyAs, json, resolve }, index) => {
    const refs = finder.begin(resolve)
    const headers = meaningfulHeaders(request.headers ?? {}, envelope)
    finder.inHeaders(headers)
    const before = refs.length
    finder.inBody(json)
    const content = refs.length > before ? { body: json, bodyAs: 'json' as const } : { body, bodyAs }

    const url = finder.inQuery(request.url)
    const leading = leadingId(url)
    if (leading !== undefined) {
      const referent = resolve(leading.name)
      if (referent === undefined) throw invalidField(index, 'url', `names the unknown id ${quote(leading.name)}`)
      finder.inUrl(referent, leading.suffix)
    }
    const path = leading === undefined ? resolvePath(pathOnHost(url, envelope.host), base) : url
    envelope.links.count((request.dependsOn?.length ?? 0) + refs.reduce((sum, ref) => sum + ref.source.keys.length, 0))
    const dependsOn = [...new Set([...request.dependsOn ?? NONE, ...refs.map((ref) => String(ref.source.id))])]
    const method = request.method.toUpperCase()
    return createSubRequest({ ...content, index, id, method, path, headers, dependsOn, refs, group })
  }
}

/** Puts all sub-requests into one group. What depended on a group then depends on its members. */
export function isolate (subs: readonly SubRequest[], links: Envelope['links']): SubRequest[] {
  const members = new Map<string, string[]>()
  for (const { group, id } of subs) {
    if (group !== undefined && id !== undefined) getOrCreate(members, group, () => []).push(id)
  }
  return subs.map((sub) => {
    for (const name of sub.dependsOn) links.count(members.get(name)?.length ?? 0)
    const dependsOn = sub.dependsOn.flatMap((name) => members.get(name) ?? name)
    return createSubRequest({ ...sub, dependsOn, group: ISOLATED_GROUP })
  })
}
