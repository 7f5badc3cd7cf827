// Results as frames: a line of JSON, and then the body's bytes as they are.
import type { MultiplexFrame } from '../../../../types/wire.js'
import { toPart, type Part } from '../parts.js'
import type { QueryParams, SubRequest } from '../../../shared/batch/sub-request.js'
import { flagsOf } from './results.js'

/** V8 gives a string of 128 KB fresh pages of its own, and a character may take two bytes. */
const MAX_JOINED_CHARACTERS = 64_000

/** Neighbouring text is joined into parts that are cheap to write. Bytes and long text stay as they are. */
export function encodeFrames (subs: readonly SubRequest[], end = '', { elementsApart = false } = {}): Part[] {
  const parts: Part[] = []
  const add = (body: Part['body'], length: number): void => {
    const last = parts.at(-1)
    const joins = typeof body === 'string' && typeof last?.body === 'string' &&
      last.body.length + body.length <= MAX_JOINED_CHARACTERS
    if (!joins) {
      parts.push({ body, length })
      return
    }
    // Two halves of a surrogate pair must not meet across bodies, where they would be fewer bytes.
    last.body += body.length === length ? body : body.toWellFormed()
    last.length += length
  }

  // Results with equal headers share one object. Serialising it once saves 3% of the CPU.
  let shared: { headers: object, json: Part } | undefined
  for (const sub of subs) {
    const bodies: Part[] = []
    // The results of a group are final only together.
    const head = headOf(elementsApart && sub.group === undefined ? { ...sub, elements: [] } : sub, sub.index, bodies)
    head.element = sub.element?.place
    if (head.headers !== shared?.headers) shared = { headers: head.headers, json: toPart(JSON.stringify(head.headers)) }
    const line = toLine(head, shared.json)
    add(line.body, line.length)
    for (const { body, length } of bodies) add(body, length)
  }
  add(end, end.length)
  return parts
}

/** JSON.stringify is slow for small objects, so the usual line is put together by hand. */
function toLine (head: MultiplexFrame, headers: Part): Part {
  const { index, statusCode, timeInMillis, length } = head
  const link = head.id ?? head.requestPath ?? head.queryParams ?? head.element ?? head.results
  const hasFlags = 'error' in head
  if (link !== undefined || hasFlags) return toPart(`${JSON.stringify(head)}\n`)
  const body = `{"index":${index},"statusCode":"${statusCode}","headers":${headers.body},` +
    `"timeInMillis":${timeInMillis},"length":${length}}\n`
  // All but the headers is ASCII.
  return { body, length: body.length - headers.body.length + headers.length }
}

/** Adds the bodies that follow the line to `bodies`. */
function headOf (sub: SubRequest, index: number, bodies: Part[]): MultiplexFrame {
  const { result, sentPath } = sub
  const flags = flagsOf(sub)
  const results = sub.forEach && sub.elements.map((call, place) => headOf(call, place, bodies))
  let length = flags?.bodyOmitted ? 0 : result.length
  if (length > 0) bodies.push(result)
  if (results !== undefined) length += results.reduce((sum, frame) => sum + frame.length, 0)
  const head = {
    index,
    id: sub.element === undefined ? sub.id : undefined,
    requestPath: sentPath === sub.path ? undefined : sentPath,
    queryParams: sub.sentQuery && asText(sub.sentQuery),
    element: undefined,
    statusCode: String(result.status),
    headers: result.headers,
    timeInMillis: result.milliseconds,
    results,
    length
  }
  return flags === undefined ? head : { ...head, ...flags }
}

/** As text, so that a long number keeps its digits. */
function asText (query: QueryParams): Record<string, string[]> {
  return Object.fromEntries(Object.entries(query).map(([name, values]) => [name, [values].flat().map(String)]))
}
