// Compares the responses to one call. What also differs among its direct responses, such as a time, does not count.
import { isUtf8 } from 'node:buffer'
import { createHash } from 'node:crypto'
import { COOKIE_TAG } from '../../shared/http/header-names.js'
import { NOT_IN_RESULTS, entriesOf } from '../../shared/http/header-values.js'
import { MAX_DEPTH, isContainer, stringify, tryParse, type Container } from '../../shared/json/json.js'
import { restoreDigits } from '../../shared/json/long-numbers.js'
import type { ReceivedResponse } from '../call.js'
import type { BatchedResponse } from './batcher.js'
import type { Sample } from './samples.js'

/** The plugin sets these on a batch's own response. */
const DESCRIBE_A_BATCH = ['content-type', 'cache-control', 'server-timing']
/** Their values are settings, not data. */
const PLAIN_HEADERS = ['content-type', 'cache-control', 'vary']
/** Splits text so that a time or an id is one piece. */
const PIECES = /[\w.:+-]+|[^\w.:+-]+/g

/** `undefined` where there is nothing. */
type SeenValue = string | undefined

export interface Mismatch {
  readonly where: string
  readonly direct: SeenValue
  readonly batched: SeenValue
  /** Set when the values hold nothing of the app's data, so that they can be shown whole. */
  readonly isPlain?: boolean
}

export function mismatchesIn ({ direct, batched }: Sample): Mismatch[] {
  const statusOf = ({ status, error = '' }: ReceivedResponse & { error?: string }): string =>
    `${status} ${error}`.trim()
  const statuses = direct.map(statusOf)
  const others = batched.map(statusOf).filter((status) => !statuses.includes(status))
  // With another status, all the rest differs too.
  if (others.length > 1 || isMost(others, batched)) {
    return [{ where: 'status', direct: statuses[0], batched: others[0], isPlain: true }]
  }
  if (!allEqual(statuses)) return []
  const alike = batched.filter((response) => statusOf(response) === statuses[0])
  return [...compareHeaders(direct, alike), ...compareCookies(direct, alike), ...compareBodies(direct, alike)]
}

/** A mismatch needs direct values that all agree, and most batched ones against them. */
function compareTexts (where: string, direct: SeenValue[], batched: SeenValue[], isPlain: boolean): Mismatch[] {
  const others = batched.filter((value) => value !== direct[0])
  return allEqual(direct) && isMost(others, batched) ? [{ where, direct: direct[0], batched: others[0], isPlain }] : []
}

function compareHeaders (direct: readonly ReceivedResponse[], batched: readonly BatchedResponse[]): Mismatch[] {
  const names = new Set([...direct, ...batched].flatMap(({ headers }) => Object.keys(headers)))
  // What a proxy adds to each direct response, it adds to the batch's own.
  const isFromProxy = (name: string): boolean => batched.every(({ headers, outer }) =>
    !(name in headers) && name in outer.response.headers && !DESCRIBE_A_BATCH.includes(name))
  // A batch names its origin where a direct read does not. CORS has a check of its own.
  const counts = (name: string): boolean =>
    !NOT_IN_RESULTS.has(name) && !/^content-(length|encoding)$/.test(name) && !name.startsWith('access-control-')
  return [...names].filter((name) => counts(name) && !isFromProxy(name)).flatMap((name) => {
    const valueOf = ({ headers }: ReceivedResponse): SeenValue =>
      name === 'vary' ? variesBy(headers.vary) : headers[name]
    const where = `header ${name}`
    const values = compareTexts(where, direct.map(valueOf), batched.map(valueOf), PLAIN_HEADERS.includes(name))
    return orKinds(values, where, direct.map(valueOf), batched.map(valueOf))
  })
}

/** By name and attributes. The value, and the time of an expiry, may well be new in each response. */
function compareCookies (direct: readonly ReceivedResponse[], batched: readonly BatchedResponse[]): Mismatch[] {
  const names = new Set([...direct, ...batched].flatMap(({ cookies }) => cookies.map(nameOfCookie)))
  return [...names].flatMap((name) => {
    const valueIn = (lines: readonly string[]): SeenValue =>
      attributesOf(lines.findLast((line) => nameOfCookie(line) === name))
    const wanted = direct.map(({ cookies }) => valueIn(cookies))
    // What the batch's own response sets reaches the browser just as well.
    const got = batched.map(({ cookies, outer }) => valueIn(cookies) ?? (wanted[0] && valueIn(outer.response.cookies)))
    const values = compareTexts(`cookie ${name}`, wanted, got, true)
    return orKinds(values, `cookie ${name}`, wanted, got)
  })
}

function nameOfCookie (line: string): string {
  return /^[^=;]*(?==)/.exec(line)?.[0].trim() ?? ''
}

function attributesOf (line: string | undefined): SeenValue {
  if (line === undefined) return undefined
  const attributes = String(line.split(COOKIE_TAG)[0]).toLowerCase().split(';').slice(1).map((part) => part.trim())
  const whenOf = (date: string): string => Date.parse(date) > Date.now() ? 'later' : 'now'
  return ['set', ...attributes.map((part) => part.replace(/(?<=^expires=).*/, whenOf)).sort()].join('; ')
}

/** A value that varies must still be there, and be of its kind. */
function orKinds (found: Mismatch[], where: string, direct: unknown[], batched: unknown[]): Mismatch[] {
  return found.length > 0 ? found : compareTexts(where, direct.map(kindOf), batched.map(kindOf), true)
}

function kindOf (value: unknown): SeenValue {
  if (value === undefined) return undefined
  if (value === null || value === '') return value === null ? 'null' : 'empty'
  if (Array.isArray(value)) return value.length === 0 ? 'an empty list' : 'a list'
  if (isContainer(value)) return 'an object'
  return typeof value === 'object' ? 'a number' : `a ${typeof value}`
}

/** Compression belongs to the batch as a whole. */
function variesBy (vary: string | undefined): string {
  return entriesOf(vary?.toLowerCase()).filter((name) => name !== 'accept-encoding').join(', ')
}

function compareBodies (direct: readonly ReceivedResponse[], batched: readonly ReceivedResponse[]): Mismatch[] {
  const bodies = [...direct, ...batched].map(({ body }) => isUtf8(body) ? body.toString() : describeBytes(body))
  if (allEqual(bodies)) return []
  const values = bodies.map((text) => tryParse(text) === undefined ? undefined : restoreDigits(JSON.parse(text), text))
  if (values.every(isContainer)) return compareJson('body ', values, direct.length, 0)
  const kinds = values.map((value, place) => isContainer(value) ? value : bodies[place])
  const prose = compareProse(bodies.slice(0, direct.length), bodies.slice(direct.length))
  return orKinds(prose, 'body', kinds.slice(0, direct.length), kinds.slice(direct.length))
}

/** `values` holds the direct ones first, and `count` says how many those are. */
function compareJson (where: string, values: unknown[], count: number, depth: number): Mismatch[] {
  const shapes = values.map(shapeOf)
  if (!allEqual(shapes) || !values.every(isContainer) || depth > MAX_DEPTH) {
    const isPlain = values.every((value) => typeof value !== 'string')
    const found = compareTexts(where.trim(), shapes.slice(0, count), shapes.slice(count), isPlain)
    return orKinds(found, where.trim(), values.slice(0, count), values.slice(count))
  }
  const keys = new Set(values.flatMap((value) => Object.keys(value)))
  const at = (key: string) => (value: Container): unknown => Object.hasOwn(value, key) ? value[key] : undefined
  return [...keys].flatMap((key) => compareJson(`${where}/${key}`, values.map(at(key)), count, depth + 1))
}

function shapeOf (value: unknown): SeenValue {
  if (!isContainer(value)) return value === undefined ? undefined : stringify(value)
  return Array.isArray(value) ? `a list of ${value.length}` : 'an object'
}

/** Where the direct texts differ among themselves, the pieces that they share must be in the batched ones too. */
function compareProse (direct: string[], batched: string[]): Mismatch[] {
  const pieces = direct.map((text) => text.match(PIECES) ?? [])
  const [model = []] = pieces
  const isShared = (place: number): boolean => pieces.every((other) => other.at(place) === model.at(place))
  const isAligned = allEqual(pieces.map((list) => list.length))
  // Without the same number of pieces, only the start and the end can be matched.
  const places = isAligned ? [...model.keys()].filter(isShared) : sharedEnds(model.length, isShared)
  const others = batched.filter((text) => {
    const own = text.match(PIECES) ?? []
    return (isAligned && own.length !== model.length) || places.some((place) => own.at(place) !== model.at(place))
  })
  return isMost(others, batched) ? [{ where: 'body', direct: direct[0], batched: others[0] }] : []
}

/** The places up to the first that is not shared, from each end. Those from the back are negative. */
function sharedEnds (length: number, isShared: (place: number) => boolean): number[] {
  const places: number[] = []
  for (let place = 0; place < length && isShared(place); place++) places.push(place)
  for (let place = -1; place >= -length && isShared(place); place--) places.push(place)
  return places
}

function describeBytes (bytes: Buffer): string {
  return `bytes with checksum ${createHash('sha256').update(bytes).digest().readUInt32BE()}`
}

function allEqual (values: readonly unknown[]): boolean {
  return values.every((value) => value === values[0])
}

function isMost (some: readonly unknown[], all: readonly unknown[]): boolean {
  return some.length * 2 > all.length
}
