import { PLACEHOLDER, pathOnHost, resolvePath } from '../path.js'
import { Refusal, quote } from '../errors.js'
import { isJsonType, isScalar, restoreDigits, sizeOf, tryParse, type Scalar } from '../json.js'
import { contentTypeIn, type Answered, type Content, type Reference, type Result, type SubRequest } from '../sub-request.js'
import type { Plan } from './plan.js'
import { getAt, setAt } from '../pointer.js'

/** Fills in the references of one batch, within what the batch has left of `bodyLimit`. */
export class References {
  readonly #names: Plan['names']
  readonly #host: string
  readonly #documents = new WeakMap<Result, unknown>()
  readonly #copied = new Map<SubRequest, number>()
  #room: number

  constructor (names: Plan['names'], host: string, room: number) {
    this.#names = names
    this.#host = host
    this.#room = room
  }

  /** The content to send. The sub-request itself stays as it is, because a transaction may retry it. */
  fill (sub: SubRequest): Content {
    const room = this.#room + (this.#copied.get(sub) ?? 0)
    let copied = 0
    const count = (value: unknown): void => {
      copied += Buffer.isBuffer(value) ? value.length : sizeOf(value, room - copied)
      if (copied > room) throw new Refusal('Its references would grow the batch past "bodyLimit". Copy less, or split the batch')
    }

    const queryParams: Record<string, Scalar | readonly Scalar[]> = Object.assign(Object.create(null), sub.queryParams)
    const headers: Record<string, string> = Object.create(null)
    const content: Content = { path: sub.path, queryParams, headers, body: sub.body, bodyAs: sub.bodyAs }
    const params = new Map<string, string>()
    const copies = new Set<unknown>()
    let wholePath: string | undefined
    let stringIsJson = false

    for (const ref of sub.refs) {
      const source = this.#names.get(ref.id)?.sub as Answered
      const value = this.#lookUp(ref, source.result)
      const [part, ...keys] = ref.target
      const name = keys[0] as string
      if (Buffer.isBuffer(value) && (part !== 'body' || keys.length > 0)) {
        throw new Refusal(`${quote(ref.label)} is binary, so it can only fill "/body"`)
      }
      if (part !== 'params') count(value)

      if (part === 'params') {
        params.set(name, segment(ref, value))
      } else if (part === 'queryParams') {
        queryParams[name] = Array.isArray(value) ? value.map((item) => text(ref, item)) : text(ref, value)
      } else if (part === 'headers') {
        headers[name] = text(ref, value)
      } else if (part === 'path') {
        wholePath = this.#pathFrom(ref, text(ref, value), source)
      } else {
        content.body = setAt(content.body, keys, value, copies)
        stringIsJson = ref.source[0] === 'body' && this.#document(source.result) !== undefined
      }
    }

    const filled = new Set(Object.keys(headers))
    for (const [name, value] of Object.entries(sub.headers ?? {})) {
      if (!filled.has(name.toLowerCase())) headers[name] = value
    }
    // A string out of a JSON document stays JSON, unless the sub-request asks for another type.
    const type = contentTypeIn(headers)
    if (stringIsJson && sub.bodyAs === 'auto' && (type === undefined || isJsonType(type))) content.bodyAs = 'json'

    content.path = wholePath ?? sub.path.replace(PLACEHOLDER, (placeholder, name: string) => {
      const value = params.get(name)
      if (value === undefined) return placeholder
      count(value)
      return value
    })

    this.#room = room - copied
    this.#copied.set(sub, copied)
    return content
  }

  #lookUp (ref: Reference, result: Result): unknown {
    const [part, ...keys] = ref.source
    let value: unknown
    let reason = ''
    if (part !== 'body') {
      value = part === 'headers' ? getAt(result.headers, keys) : String(result.status)
    } else if (this.#document(result) !== undefined) {
      value = getAt(this.#document(result), keys)
    } else if (keys.length === 0) {
      value = result.body
    } else {
      reason = ', because that body is not JSON'
    }
    if (value === undefined) throw new Refusal(`The reference ${quote(ref.label)} found nothing${reason}`, 'DEPENDENCY_FAILED')
    return value
  }

  /** A result's body as JSON, parsed once, or `undefined` when it is not JSON. */
  #document (result: Result): unknown {
    if (!this.#documents.has(result)) {
      const { body, headers } = result
      const parsed = typeof body === 'string' && isJsonType(headers['content-type'] ?? '') ? tryParse(body) : undefined
      this.#documents.set(result, parsed === undefined ? undefined : restoreDigits(parsed, body as string))
    }
    return this.#documents.get(result)
  }

  #pathFrom (ref: Reference, url: string, source: SubRequest): string {
    let path = pathOnHost(url, this.#host)
    // RFC 9110 §10.2.2: a relative location starts from the URL that was called.
    if (ref.source.join('/') === 'headers/location') path = resolvePath(path, source.sentPath)
    return ref.suffix === '' ? path : path.replace(/\/?([?#].*)?$/s, '') + ref.suffix
  }
}

function text (ref: Reference, value: unknown): string {
  if (isScalar(value)) return String(value)
  throw new Refusal(`${quote(ref.label)} must be a string, a number or a boolean to fill "/${ref.target[0]}"`)
}

function segment (ref: Reference, value: unknown): string {
  const raw = text(ref, value)
  // An empty segment would turn /orders/{id} into a call to the whole collection.
  if (raw === '') throw new Refusal(`${quote(ref.label)} is empty, so it cannot fill a path parameter`)
  return encodeURIComponent(raw.toWellFormed())
}
