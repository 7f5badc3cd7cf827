// Fills a sub-request's references in three steps: look every value up, pay for all, and only then build.
import { Refusal, quote } from '../model/errors.js'
import { withFormText } from '../model/form.js'
import { isScalar, type Scalar } from '../model/json.js'
import { restoreDigits } from '../model/long-numbers.js'
import { isJsonType } from '../model/media-types.js'
import { isWrite } from '../model/methods.js'
import { PLACEHOLDER, pathOnHost, resolveLocation, withoutQuery } from '../model/path.js'
import { setAt } from '../model/pointer.js'
import { contentTypeIn, type Content, type Reference, type SubRequest } from '../model/sub-request.js'
import type { Room } from './room.js'
import type { Found, Sources } from './sources.js'

/** A reference with its value. */
interface Copy extends Found {
  readonly ref: Reference
  readonly value: unknown
}

export class References {
  readonly #sources: Sources
  readonly #host: string
  readonly #room: Room

  constructor (sources: Sources, host: string, room: Room) {
    this.#sources = sources
    this.#host = host
    this.#room = room
  }

  /** The content to send. The sub-request itself stays as it is, because a transaction may retry it. */
  fill (sub: SubRequest): Content {
    const uses = new Map<string | undefined, number>()
    for (const [, name] of sub.path.matchAll(PLACEHOLDER)) uses.set(name, (uses.get(name) ?? 0) + 1)

    let price = 0
    const unpaid = sub.refs.map((ref) => {
      const found = this.#read(ref, sub)
      const times = ref.target.part === 'params' ? Number(uses.get(ref.target.name)) : 1
      // Its length is known at once, and its bytes only by going through it.
      this.#room.check(sub, price + times * found.raw.length)
      price += times * this.#bytesOf(found)
      return { ref, ...found }
    })
    this.#room.pay(sub, price)

    const copies = unpaid.map((found): Copy => ({ ...found, value: valueOf(found) }))
    const headers = fillHeaders(sub, copies)
    const content = {
      path: this.#fillPath(sub, copies),
      queryParams: fillQuery(sub, copies),
      headers,
      ...fillBody(sub, copies, contentTypeIn(headers))
    }
    return withFormText(content, (growth) => this.#room.payMore(sub, growth))
  }

  #read ({ source, target, suffix }: Reference, sub: SubRequest): Found {
    const found = this.#sources.read(source, sub)
    if (Buffer.isBuffer(found.raw) && (target.part !== 'body' || target.keys.length > 0)) {
      throw new Refusal(`${quote(source.label)} is binary, so it can only fill "/body"`)
    }
    return suffix && target.part === 'body' ? { ...found, raw: `${found.raw}${suffix}` } : found
  }

  /** What a value takes in a JSON body. */
  #bytesOf ({ raw, isJson }: Found): number {
    if (typeof raw !== 'string') return raw.length
    this.#room.search(raw)
    return Buffer.byteLength(isJson ? raw : JSON.stringify(raw))
  }

  #fillPath (sub: SubRequest, copies: Copy[]): string {
    const whole = copies.find(({ ref }) => ref.target.part === 'path')
    if (whole === undefined) return this.#fillPlaceholders(sub.path, sub, copies)
    const { ref, value, base } = whole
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
      this.#room.payMore(sub, Math.max(segment.length - copy.raw.length, 0))
      return segment
    })
  }
}

function valueOf ({ raw, isJson }: Found): unknown {
  return isJson ? restoreDigits(JSON.parse(String(raw)), String(raw)) : raw
}

function fillQuery (sub: SubRequest, copies: Copy[]): Content['queryParams'] {
  if (!copies.some(({ ref }) => ref.target.part === 'queryParams')) return sub.queryParams
  const query: Record<string, Scalar | readonly Scalar[]> = Object.assign(Object.create(null), sub.queryParams)
  for (const { ref, value, isFromStar } of copies) {
    if (ref.target.part !== 'queryParams') continue
    if (Array.isArray(value) && value.length === 0 && (isFromStar === true || isWrite(sub))) {
      const loss = `the query would lose its filter ${quote(ref.target.name)}`
      throw new Refusal(`Not run, because ${quote(ref.source.label)} is empty, and ${loss}`, 'DEPENDENCY_FAILED')
    }
    query[ref.target.name] = Array.isArray(value) ? value.map((item) => textOf(ref, item)) : textOf(ref, value)
  }
  return query
}

function fillHeaders (sub: SubRequest, copies: Copy[]): Content['headers'] {
  const filled = new Map<string, string>()
  for (const { ref, value } of copies) {
    if (ref.target.part === 'headers') filled.set(ref.target.name, textOf(ref, value))
  }
  const kept = Object.entries(sub.headers ?? {}).filter(([name]) => !filled.has(name.toLowerCase()))
  return Object.fromEntries([...filled, ...kept])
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
  return encodeURIComponent(text.toWellFormed())
}
