// Reads the values that references name. A source sees what the client would receive, and no more.
import { Refusal, quote } from '../../../shared/batch/errors.js'
import { INDEX } from '../../../shared/json/json.js'
import { Places, eachElement, isArrayText, pick } from './json-text.js'
import { withoutQuery } from '../../../shared/http/path.js'
import { NONE, namesCalls, type Element, type Source, type SubRequest } from '../../../shared/batch/sub-request.js'
import { untilStar, type Document, type Documents } from './documents.js'
import type { Names } from '../../engine/names.js'
import type { ExpansionBudget } from './expansion-budget.js'
import type { Pausable } from './pausable.js'

/** Values are joined in blocks of this many. Apart, short ones would take ten times the memory during a pause. */
const VALUES_IN_A_BLOCK = 1000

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
  readonly each: (take: Take) => Pausable
}

type Take = (json: string) => void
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
  * read (source: Source, asker: SubRequest): Pausable<Found> {
    const found = yield * this.#lookUp(source, asker)
    if (found === undefined) throw yield * this.#foundNothing(source, asker)
    if (!('each' in found)) return found

    const blocks: string[] = []
    const values: string[] = []
    let length = 0
    yield * found.each((json) => {
      this.#expansion.check(asker, length += json.length + ','.length)
      if (values.push(json) === VALUES_IN_A_BLOCK) blocks.push(values.splice(0).join())
    })
    return { raw: `[${[...blocks, ...values].join()}]`, isJson: true, isFromStar: true }
  }

  /** Gives `take` each item of the list of a `forEach`: JSON text, or a call of another `forEach`. */
  * eachItem (list: Source, asker: SubRequest, take: (item: Element['item']) => void): Pausable {
    const from = this.#callNamed(list, asker)
    if (namesCalls(list) && from?.forEach !== undefined) return from.elements.forEach(take)
    const found = yield * this.#lookUp(list, asker)
    if (found !== undefined && 'each' in found) return yield * found.each(take)
    const json = found?.isJson === true ? String(found.raw) : ''
    if (isArrayText(json)) return yield * this.#eachElement(json, take)
    const problem = found === undefined ? 'missing' : 'not one'
    throw new Refusal(`"forEach" needs a list, and ${quote(list.label)} is ${problem}`)
  }

  /** `undefined` when the source is a value of a list. */
  #callNamed ({ id }: Source, asker: SubRequest): SubRequest | undefined {
    if (id !== undefined) return this.#names.get(id, asker).sub
    return typeof asker.element?.item === 'object' ? asker.element.item : undefined
  }

  * #lookUp (source: Source, asker: SubRequest): Pausable<Lookup> {
    const from = this.#callNamed(source, asker)
    if (from === undefined) {
      const element = asker.element as Element
      const item = yield * this.#documents.itemOf(element, String(element.item))
      return yield * this.#inDocument(item, source.keys)
    }
    for (const keys of [source.keys, ...source.otherwise ?? NONE]) {
      const found = yield * this.#inCall(from, keys)
      if (found !== undefined) return found
    }
    return undefined
  }

  * #inCall (from: SubRequest, [part, ...keys]: Keys): Pausable<Lookup> {
    const { status, headers } = from.result
    const [key = '', ...rest] = keys
    switch (part) {
      case undefined:
        return wholeResult(from, yield * this.#bodyOf(from))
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
        return yield * this.#inDocument(yield * this.#bodyOf(from), keys)
      case 'results': {
        if (key === '*' && from.forEach !== undefined) return { each: (take) => this.#inEachCall(from, rest, take) }
        const call = INDEX.test(key) ? from.elements[Number(key)] : undefined
        return call && (yield * this.#inCall(call, rest))
      }
      default:
        return undefined
    }
  }

  * #inEachCall ({ elements }: SubRequest, keys: Keys, take: Take): Pausable {
    for (const call of elements) yield * flatten(this.#inCall(call, keys), take)
  }

  /** A write keeps its status when its body was too large, and that error is not its body. */
  * #bodyOf (call: SubRequest): Pausable<Document | undefined> {
    return call.result.error === undefined ? yield * this.#documents.bodyOf(call) : undefined
  }

  * #inDocument (document: Document | undefined, keys: Keys): Pausable<Lookup> {
    if (document?.isJson === false && keys.length === 0) return { raw: document.content, isJson: false }
    const foreseen = untilStar(keys)
    return yield * this.#inText(document?.at(foreseen), keys.slice(foreseen.length))
  }

  /** A `*` stands for each element of an array, and is a plain key in an object. */
  * #inText (json: string | undefined, keys: Keys): Pausable<Lookup> {
    if (json === undefined) return undefined
    if (keys.length === 0) return { raw: json, isJson: true }
    const afterFirst = keys.slice(1)
    if (keys[0] === '*' && isArrayText(json)) {
      return { each: (take) => this.#eachElement(json, (item) => flatten(this.#inText(item, afterFirst), take)) }
    }
    const plain = keys.slice(0, 1 + untilStar(afterFirst).length)
    const places = new Places()
    const place = places.at(plain)
    yield * this.#expansion.search(json, keys.length)
    const picked = yield * pick(json, places)
    return yield * this.#inText(picked?.get(place), keys.slice(plain.length))
  }

  * #eachElement (array: string, each: (json: string) => Pausable | void): Pausable {
    yield * this.#expansion.search(array)
    yield * eachElement(array, each)
  }

  * #foundNothing (source: Source, asker: SubRequest): Pausable<Refusal> {
    const from = this.#callNamed(source, asker)
    let detail = from === undefined ? ` in the element at index ${asker.element?.place}` : ''
    if (from !== undefined && source.keys[0] === 'body' && !(yield * this.#documents.bodyOf(from)).isJson) {
      detail = ', because that body is not JSON'
    }
    return new Refusal(`The reference ${quote(source.label)} found nothing${detail}`, 'DEPENDENCY_FAILED')
  }
}

/** Adds to one flat list. What is missing, `null` or binary is left out. */
function * flatten (lookUp: Pausable<Lookup>, take: Take): Pausable {
  const found = yield * lookUp
  if (found === undefined) return
  if ('each' in found) return yield * found.each(take)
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
