// Reads the values that references name. A source sees what the client would receive, and no more.
import { Refusal, quote } from '../../../shared/batch/errors.js'
import { INDEX } from '../../../shared/json/json.js'
import { Places, eachElement, isArrayText, pick } from './json-text.js'
import { withoutQuery } from '../../../shared/http/path.js'
import { NONE, namesCalls, type Element, type Source, type SubRequest } from '../../../shared/batch/sub-request.js'
import { untilStar, type Document, type Documents } from './documents.js'
import type { Names } from '../../engine/names.js'
import type { ExpansionBudget } from './expansion-budget.js'

export interface Found {
  /** Not parsed yet, because it has not been paid for. */
  readonly raw: string | Buffer
  /** Whether `raw` is JSON text, where a string is in quotes. */
  readonly isJson: boolean
  /** For a `location` header, the path of the call that gave it. */
  readonly base?: string
  /** Set on the array that a `*` has gathered. */
  readonly isFromStar?: true
}

/** What a `*` has found. It is gone through on demand, because it may have millions of values. */
interface Many {
  readonly each: (take: (json: string) => void) => void
}

type Lookup = Found | Many | undefined
type Keys = readonly string[]

export class Sources {
  readonly #names: Names<unknown>
  readonly #documents: Documents
  readonly #expansion: ExpansionBudget

  constructor (names: Names<unknown>, documents: Documents, expansion: ExpansionBudget) {
    this.#names = names
    this.#documents = documents
    this.#expansion = expansion
  }

  /** The value for a reference of `asker`. Throws a Refusal when there is none. */
  read (source: Source, asker: SubRequest): Found {
    const found = this.#lookUp(source, asker)
    if (found === undefined) throw this.#foundNothing(source, asker)
    if (!('each' in found)) return found

    const values: string[] = []
    let length = 0
    found.each((json) => {
      this.#expansion.check(asker, length += json.length + ','.length)
      values.push(json)
    })
    return { raw: `[${values.join()}]`, isJson: true, isFromStar: true }
  }

  /** Gives `take` each item of the list of a `forEach`: JSON text, or a call of another `forEach`. */
  eachItem (list: Source, asker: SubRequest, take: (item: Element['item']) => void): void {
    const from = this.#callNamed(list, asker)
    if (namesCalls(list) && from?.forEach !== undefined) return from.elements.forEach(take)
    const found = this.#lookUp(list, asker)
    if (found !== undefined && 'each' in found) return found.each(take)
    if (found?.isJson === true && isArrayText(String(found.raw))) return this.#eachElement(String(found.raw), take)
    const problem = found === undefined ? 'missing' : 'not one'
    throw new Refusal(`"forEach" needs a list, and ${quote(list.label)} is ${problem}`)
  }

  /** `undefined` when the source is a value of a list. */
  #callNamed ({ id }: Source, asker: SubRequest): SubRequest | undefined {
    if (id !== undefined) return this.#names.get(id, asker).sub
    return typeof asker.element?.item === 'object' ? asker.element.item : undefined
  }

  #lookUp (source: Source, asker: SubRequest): Lookup {
    const from = this.#callNamed(source, asker)
    if (from === undefined) {
      const element = asker.element as Element
      return this.#inDocument(this.#documents.itemOf(element, String(element.item)), source.keys)
    }
    for (const keys of [source.keys, ...source.otherwise ?? NONE]) {
      const found = this.#inCall(from, keys)
      if (found !== undefined) return found
    }
    return undefined
  }

  #inCall (from: SubRequest, [part, ...keys]: Keys): Lookup {
    const { status, headers, error } = from.result
    const [key = '', ...rest] = keys
    // A write keeps its status when its body was too large, and that error is not its body.
    const body = (): Document | undefined => error === undefined ? this.#documents.bodyOf(from) : undefined
    switch (part) {
      case undefined:
        return wholeResult(from, body())
      case 'statusCode':
        return keys.length === 0 ? { raw: String(status), isJson: false } : undefined
      case 'pathname':
        return keys.length === 0 ? { raw: withoutQuery(from.sentPath), isJson: false } : undefined
      case 'headers': {
        if (keys.length === 0) return { raw: JSON.stringify(headers), isJson: true }
        const name = key.toLowerCase()
        if (rest.length > 0 || !Object.hasOwn(headers, name)) return undefined
        return { raw: String(headers[name]), isJson: false, base: name === 'location' ? from.sentPath : undefined }
      }
      case 'body':
        return this.#inDocument(body(), keys)
      case 'results': {
        if (key === '*' && from.forEach !== undefined) {
          return { each: (take) => from.elements.forEach((call) => flatten(this.#inCall(call, rest), take)) }
        }
        const call = INDEX.test(key) ? from.elements[Number(key)] : undefined
        return call && this.#inCall(call, rest)
      }
      default:
        return undefined
    }
  }

  #inDocument (document: Document | undefined, keys: Keys): Lookup {
    if (document?.isJson === false && keys.length === 0) return { raw: document.content, isJson: false }
    const foreseen = untilStar(keys)
    return this.#inText(document?.at(foreseen), keys.slice(foreseen.length))
  }

  /** A `*` stands for each element of an array, and is a plain key in an object. */
  #inText (json: string | undefined, keys: Keys): Lookup {
    if (json === undefined) return undefined
    if (keys.length === 0) return { raw: json, isJson: true }
    const afterFirst = keys.slice(1)
    if (keys[0] === '*' && isArrayText(json)) {
      return { each: (take) => this.#eachElement(json, (item) => flatten(this.#inText(item, afterFirst), take)) }
    }
    const plain = keys.slice(0, 1 + untilStar(afterFirst).length)
    const places = new Places()
    const place = places.at(plain)
    this.#expansion.search(json, keys.length)
    return this.#inText(pick(json, places)?.get(place), keys.slice(plain.length))
  }

  #eachElement (array: string, take: (json: string) => void): void {
    this.#expansion.search(array)
    eachElement(array, take)
  }

  #foundNothing (source: Source, asker: SubRequest): Refusal {
    const from = this.#callNamed(source, asker)
    let detail = from === undefined ? ` in the element at index ${asker.element?.place}` : ''
    if (from !== undefined && source.keys[0] === 'body' && !this.#documents.bodyOf(from).isJson) {
      detail = ', because that body is not JSON'
    }
    return new Refusal(`The reference ${quote(source.label)} found nothing${detail}`, 'DEPENDENCY_FAILED')
  }
}

/** Adds to one flat list. What is missing, `null` or binary is left out. */
function flatten (found: Lookup, take: (json: string) => void): void {
  if (found === undefined) return
  if ('each' in found) return found.each(take)
  const json = jsonOf(found)
  if (json !== undefined && json !== 'null') take(json)
}

/** Bytes have no place inside a JSON value. */
function jsonOf ({ raw, isJson }: Found): string | undefined {
  if (typeof raw !== 'string') return undefined
  return isJson ? raw : JSON.stringify(raw)
}

function wholeResult ({ result: { status, headers } }: SubRequest, document: Document | undefined): Found | undefined {
  const body = document && jsonOf({ raw: document.content, isJson: document.isJson })
  if (body === undefined) return undefined
  return { raw: `{"statusCode":"${status}","headers":${JSON.stringify(headers)},"body":${body}}`, isJson: true }
}
