// A batch in the wire format.
import { withFormText } from '../../shared/batch/form.js'
import { isRecord, isScalar } from '../../shared/json/json.js'
import { toTarget } from '../../shared/http/path.js'
import { toPayload } from '../../shared/batch/payload.js'
import type { Content, QueryParams } from '../../shared/batch/sub-request.js'
import type { HeaderList } from '../call.js'
import { Problem } from '../problem.js'
import type { InputEntry } from './entry.js'

/** In lower case, because the server reads them in any. */
const LINKS = ['dependson', 'refs', 'foreach', 'atomicitygroup']
const FIELDS = [
  'path', 'method', 'queryparams', 'headers', 'body', 'bodyencoding', 'id', 'okstatus', 'omitbody', 'distinct',
  ...LINKS
]
/** The server's own limit is not known here. */
const MAX_TARGET_BYTES = 2 ** 20

export function readWire (items: unknown[], base: string, headers: HeaderList): InputEntry[] {
  return items.map((item, index) => {
    try {
      return toEntry(fieldsOf(item), base, headers)
    } catch (error) {
      const cause = (error as Error).message
      throw new Problem(`The file is no HAR, and as a batch its sub-request at index ${index} is wrong: ${cause}`)
    }
  })
}

function fieldsOf (item: unknown): Map<string, unknown> {
  const given = Object.entries(isRecord(item) ? item : {}).filter(([, value]) => value !== null)
  const fields = new Map(given.map(([name, value]) => [name.toLowerCase(), value]))
  if (typeof fields.get('path') !== 'string') throw new Error('It needs a "path"')
  if (fields.size < given.length || [...fields.keys()].some((name) => !FIELDS.includes(name))) {
    throw new Error('It has a field that is unknown, or given twice')
  }
  return fields
}

function toEntry (fields: Map<string, unknown>, base: string, shared: HeaderList): InputEntry {
  const isLinked = LINKS.some((name) => Object.keys(fields.get(name) ?? {}).length > 0)
  if (isLinked) return { leftOut: 'with a dependency or a group, which no direct call has' }

  const given = Object.entries(valuesOf(fields, 'headers'))
  const own = Object.fromEntries(given.map(([name, value]) => [name.toLowerCase(), String(value)]))
  const content: Content = {
    path: String(fields.get('path')),
    queryParams: valuesOf(fields, 'queryparams'),
    headers: own,
    body: fields.get('body'),
    bodyAs: fields.has('bodyencoding') ? 'base64' : 'auto'
  }
  const payload = toPayload(withFormText(content))
  const type = payload && { 'content-type': payload.defaultType }
  return {
    method: String(fields.get('method') ?? 'GET').toUpperCase(),
    url: new URL(base + toTarget(content, MAX_TARGET_BYTES)),
    headers: { ...shared, ...type, ...own },
    body: payload?.bytes
  }
}

function valuesOf (fields: Map<string, unknown>, name: string): QueryParams {
  const values = fields.get(name) ?? {}
  if (isRecord(values) && Object.values(values).flat().every(isScalar)) return values as QueryParams
  throw new Error('Its headers and queryParams must be objects of plain values')
}
