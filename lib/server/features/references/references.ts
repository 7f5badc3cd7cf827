// Fills a sub-request's references in three steps: look every value up, pay for all, and only then build.
import { getOrCreate } from '../../../shared/get-or-create.js'
import { Refusal, quote } from '../../../shared/batch/errors.js'
import { withFormText } from '../../../shared/batch/form.js'
import { isRecord, isScalar, type Scalar } from '../../../shared/json/json.js'
import { restoreDigits } from '../../../shared/json/long-numbers.js'
import { isJsonType } from '../../../shared/http/media-types.js'
import { isWrite } from '../../../shared/http/methods.js'
import { PLACEHOLDER, pathOnHost, resolveLocation, withoutQuery } from '../../../shared/http/path.js'
import { setAt } from '../../formats/pointer.js'
import { encodeSegment } from '../../../shared/http/segment.js'
import { contentTypeIn, type Content, type Reference, type SubRequest } from '../../../shared/batch/sub-request.js'
import { applyOptions, fillJson, measure } from './ref-options.js'
import type { ExpansionBudget } from './expansion-budget.js'
import type { Pausable } from './pausable.js'
import type { Found, Sources } from './sources.js'

const MAX_REPEATED_NAMES = 64_000

/** A reference with its value. */
interface Copy {
  readonly ref: Reference
  readonly found: Found
  /** As `refOptions` have written it. */
  readonly value: unknown
  readonly isJson: boolean
}

export class References {
  readonly #sources: Sources
  readonly #host: string
  readonly #expansion: ExpansionBudget

  constructor (sources: Sources, host: string, expansion: ExpansionBudget) {
    this.#sources = sources
    this.#host = host
    this.#expansion = expansion
  }

  /** The content to send. The sub-request itself stays as it is, because a transaction may retry it. */
  * fill (sub: SubRequest): Pausable<Content> {
    const uses = new Map<string, number>()
    for (const placeholder of sub.path.match(PLACEHOLDER) ?? []) uses.set(placeholder, (uses.get(placeholder) ?? 0) + 1)

    let price = 0
    const unpaid: Array<Pick<Copy, 'ref' | 'found'>> = []
    for (const ref of sub.refs) {
      const read = toSend(yield * this.#sources.read(ref.source, sub), ref)
      const times = ref.target.part === 'params' ? Number(uses.get(`{${ref.target.name}}`)) : 1
      // Its length is known at once, and its bytes only by going through it.
      this.#expansion.check(sub, price + times * read.raw.length)
      const { found, growth } = ref.options === undefined
        ? { found: read, growth: 0 }
        : yield * measure(read, ref, ref.options, this.#expansion)
      if (typeof found.raw === 'string') yield * this.#expansion.search(found.raw)
      price += times * (bytesOf(found) + growth)
      unpaid.push({ ref, found })
    }
    this.#expansion.pay(sub, price)

    const copies = unpaid.map(({ ref, found }) => toCopy(found, ref, sub))
    const headers = fillHeaders(sub, copies)
    const [path, queryParams] = [this.#fillPath(sub, copies), fillQuery(sub, copies)]
    const { body, bodyAs } = fillBody(sub, copies, contentTypeIn(headers))
    const content = { path, queryParams, headers, body, bodyAs }
    return withFormText(content, (growth) => this.#expansion.payMore(sub, growth))
  }

  #fillPath (sub: SubRequest, copies: Copy[]): string {
    const whole = copies.find(({ ref }) => ref.target.part === 'path')
    if (whole === undefined) return this.#fillPlaceholders(sub.path, sub, copies)
    const { ref, value, found: { base } } = whole
    const url = textOf(ref, value)
    const path = base === undefined ? pathOnHost(url, this.#host) : resolveLocation(url, base, this.#host)
    if (!ref.suffix) return path
    return withoutQuery(path).replace(/\/$/, '') + this.#fillPlaceholders(ref.suffix, sub, copies)
  }

  #fillPlaceholders (template: string, sub: SubRequest, copies: Copy[]): string {
    const params = new Map<string, Copy>()
    for (const copy of copies) {
      if (copy.ref.target.part === 'params') params.set(copy.ref.target.name, copy)
    }
    return template.replace(PLACEHOLDER, (placeholder, name: string) => {
      const copy = params.get(name)
      if (copy === undefined) return placeholder
      const segment = segmentOf(copy)
      // Percent-encoding can triple what was paid for.
      this.#expansion.payMore(sub, Math.max(segment.length - copy.found.raw.length, 0))
      return segment
    })
  }
}

/** What was found, as the reference's target takes it. */
function toSend (found: Found, { source, target, suffix, options }: Reference): Found {
  if (Buffer.isBuffer(found.raw) && (target.part !== 'body' || target.keys.length > 0 || options !== undefined)) {
    throw new Refusal(`${quote(source.label)} is binary, so it can only fill "/body"`)
  }
  return suffix && target.part === 'body' ? { ...found, raw: `${found.raw}${suffix}` } : found
}

/** What a value takes in a JSON body. */
function bytesOf ({ raw, isJson }: Found): number {
  return Buffer.byteLength(isJson || typeof raw !== 'string' ? raw : JSON.stringify(raw))
}

function toCopy (found: Found, ref: Reference, sub: SubRequest): Copy {
  const { raw, isJson, isFromStar } = found
  const { source, target, options } = ref
  const value = isJson ? restoreDigits(JSON.parse(String(raw)), String(raw)) : raw

  const isFilter = target.part === 'queryParams' || (target.part === 'headers' && options?.join !== undefined)
  if (isFilter && options?.as === undefined && (isFromStar === true || isWrite(sub)) && isEmpty(value, options?.join)) {
    const loss = `the query would lose its filter ${quote(target.name)}`
    throw new Refusal(`Not run, because ${quote(source.label)} is empty, and ${loss}`, 'DEPENDENCY_FAILED')
  }
  // Text that options have made goes into a body as text, like any string of the client's.
  const isText = options?.as !== undefined || options?.join !== undefined
  return { ref, found, value: applyOptions(value, ref), isJson: isJson && !isText }
}

/** Whether it would give a query no value. `null` is left out of an object, and is no text in a joined list. */
function isEmpty (value: unknown, join: string | undefined): boolean {
  if (isRecord(value)) return Object.values(value).every((member) => member === null)
  if (join !== undefined) return [value].flat().every((item) => item === null)
  return Array.isArray(value) && value.length === 0
}

/** The JSON text of each parameter or header that has places to fill. */
function filledJson (
  part: 'queryParams' | 'headers', copies: Copy[], templateOf: (name: string) => unknown
): Array<[string, string]> {
  const byName = new Map<string, Array<[readonly string[], unknown]>>()
  for (const { ref: { target }, value } of copies) {
    if (target.part !== part || target.keys === undefined) continue
    getOrCreate(byName, target.name, () => []).push([target.keys, value])
  }
  return Array.from(byName, ([name, values]) => [name, fillJson(name, templateOf(name), values)])
}

function fillQuery (sub: SubRequest, copies: Copy[]): Content['queryParams'] {
  if (!copies.some(({ ref }) => ref.target.part === 'queryParams')) return sub.queryParams
  type Parameter = [string, Scalar | readonly Scalar[]]
  // What each name stands for, in the order in which the client wrote them.
  const query = new Map<string, Parameter[]>(Object.entries(sub.queryParams ?? {}).map((pair) => [pair[0], [pair]]))
  for (const { ref, value } of copies) {
    if (ref.target.part !== 'queryParams' || ref.target.keys !== undefined) continue
    query.set(ref.target.name, toParameters(ref, ref.target.name, value))
  }
  for (const pair of filledJson('queryParams', copies, (name) => sub.queryParams?.[name])) query.set(pair[0], [pair])
  return Object.fromEntries([...query.values()].flat())
}

/** An object is written as OpenAPI's `deepObject`, so its keys cannot name another parameter. */
function toParameters (ref: Reference, name: string, value: unknown): Array<[string, string | string[]]> {
  if (Array.isArray(value)) return [[name, value.map((item) => textOf(ref, item))]]
  if (!isRecord(value)) return [[name, textOf(ref, value)]]
  const members = Object.entries(value).filter(([, member]) => member !== null)
  // The name is repeated for each member, before any limit on the URL is met.
  if (members.length * name.length > MAX_REPEATED_NAMES) throw new Refusal(`${quote(ref.source.label)} fits no query`)
  return members.map(([key, member]) => [`${name}[${key}]`, textOf(ref, member)])
}

function fillHeaders (sub: SubRequest, copies: Copy[]): Content['headers'] {
  if (!copies.some(({ ref }) => ref.target.part === 'headers')) return sub.headers
  const given = Object.entries(sub.headers ?? {})
  const templateOf = (name: string): unknown => given.find(([other]) => other.toLowerCase() === name)?.[1]
  const filled = new Map(filledJson('headers', copies, templateOf))
  for (const { ref, value } of copies) {
    if (ref.target.part === 'headers' && ref.target.keys === undefined) filled.set(ref.target.name, textOf(ref, value))
  }
  return Object.fromEntries([...filled, ...given.filter(([name]) => !filled.has(name.toLowerCase()))])
}

function fillBody (sub: SubRequest, copies: Copy[], type: string | undefined): Pick<Content, 'body' | 'bodyAs'> {
  const changeable = new Set<unknown>()
  let { body } = sub
  let stringIsJson = false
  for (const { ref: { target }, value, isJson } of copies) {
    if (target.part !== 'body') continue
    body = setAt(body, target.keys, value, changeable)
    stringIsJson = isJson
  }
  // A string out of a JSON document stays JSON, unless the sub-request asks for another type.
  const staysJson = stringIsJson && sub.bodyAs === 'auto' && (type === undefined || isJsonType(type))
  return { body, bodyAs: staysJson ? 'json' : sub.bodyAs }
}

function textOf ({ source, target }: Reference, value: unknown): string {
  if (isScalar(value)) return String(value)
  throw new Refusal(`${quote(source.label)} must be a string, a number or a boolean to fill "/${target.part}"`)
}

function segmentOf ({ ref, value }: Copy): string {
  const text = ref.toText?.(value) ?? textOf(ref, value)
  // An empty segment would turn /orders/{id} into a call to the whole collection.
  if (text === '') throw new Refusal(`${quote(ref.source.label)} is empty, so it cannot fill a path parameter`)
  return encodeSegment(text.toWellFormed(), ref.options)
}
