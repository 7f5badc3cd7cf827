// Reads the values that references name. A source sees what the client would receive, and no more.
import { Refusal, quote } from '../model/errors.js'
import { tryParse } from '../model/json.js'
import { restoreDigits } from '../model/long-numbers.js'
import { isJsonType } from '../model/media-types.js'
import { withoutQuery } from '../model/path.js'
import { getAt } from '../model/pointer.js'
import { textOrBytes, type Result } from '../model/result.js'
import { NONE, type Element, type Source, type SubRequest } from '../model/sub-request.js'

export interface Found {
  readonly value: unknown
  /** Whether it comes out of a JSON document, where a string is a JSON string and not plain text. */
  readonly isJson: boolean
  /** For a `location` header, the path of the call that gave it. */
  readonly base?: string
}

const NOTHING: Found = { value: undefined, isJson: false }

/** Each body is decoded once, however many references read it. */
const bodies = new WeakMap<Result, Found>()

/** Throws a Refusal when there is nothing at that place. */
export function readSource ({ keys, otherwise = NONE, label }: Source, from: SubRequest): Found {
  for (const place of [keys, ...otherwise]) {
    const found = lookUp(place, from)
    if (found.value !== undefined) return found
  }
  const isOpaque = keys[0] === 'body' && !bodyOf(from.result).isJson
  throw foundNothing(label, isOpaque ? ', because that body is not JSON' : '')
}

/** The same for `#` and `#/…` in the call of a `forEach`. */
export function readElement (source: Source, element: Element): Found {
  if (isCall(element)) return readSource(source, element.item)
  const value = getAt(element.item, source.keys)
  if (value === undefined) throw foundNothing(source.label, ` in the element at index ${element.place}`)
  return { value, isJson: true }
}

/** The list of a `forEach`: JSON values, or the calls of another `forEach`. */
export function readList ({ keys, label }: Source, from: SubRequest): { items: readonly unknown[], areCalls: boolean } {
  if (keys.join('/') === 'results' && from.forEach !== undefined) return { items: from.elements, areCalls: true }
  const { value } = lookUp(keys, from)
  if (Array.isArray(value)) return { items: value, areCalls: false }
  throw new Refusal(`"forEach" needs a list, and ${quote(label)} is ${value === undefined ? 'missing' : 'not one'}`)
}

function lookUp ([part, ...keys]: readonly string[], from: SubRequest): Found {
  const { result } = from
  switch (part) {
    case undefined:
      return wholeResult(result)
    case 'statusCode':
      return { value: getAt(String(result.status), keys), isJson: false }
    case 'headers': {
      const names = keys.map((key) => key.toLowerCase())
      const base = names[0] === 'location' ? from.sentPath : undefined
      return { value: getAt(result.headers, names), isJson: false, base }
    }
    case 'body': {
      const body = bodyOf(result)
      if (keys.length === 0) return body
      return body.isJson ? { value: getAt(body.value, keys), isJson: true } : NOTHING
    }
    case 'pathname':
      return { value: getAt(withoutQuery(from.sentPath), keys), isJson: false }
    case 'results': {
      const call = from.elements[Number(keys[0])]
      return call === undefined ? NOTHING : lookUp(keys.slice(1), call)
    }
    default:
      return NOTHING
  }
}

function foundNothing (label: string, detail: string): Refusal {
  return new Refusal(`The reference ${quote(label)} found nothing${detail}`, 'DEPENDENCY_FAILED')
}

function isCall (element: Element): element is Element & { item: SubRequest } {
  return element.isCall
}

/** Bytes have no place inside a JSON value. */
function wholeResult (result: Result): Found {
  const body = bodyOf(result).value
  if (Buffer.isBuffer(body)) return NOTHING
  return { value: { statusCode: String(result.status), headers: result.headers, body }, isJson: true }
}

function bodyOf (result: Result): Found {
  const found = bodies.get(result) ?? decode(result)
  bodies.set(result, found)
  return found
}

function decode (result: Result): Found {
  const body = textOrBytes(result)
  if (typeof body === 'string' && isJsonType(result.headers['content-type'] ?? '')) {
    const parsed = tryParse(body)
    if (parsed !== undefined) return { value: restoreDigits(parsed, body), isJson: true }
  }
  return { value: body, isJson: false }
}
