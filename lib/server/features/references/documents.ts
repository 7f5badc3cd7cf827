// The JSON texts that references read: bodies, and the elements of lists. The plan tells beforehand which places
// will be read in each, so a text is searched once, however many references read it, and is never parsed whole.
import { Places, pick } from './json-text.js'
import { getOrCreate } from '../../../shared/get-or-create.js'
import { isJsonType } from '../../../shared/http/media-types.js'
import { textOrBytes } from '../../../shared/batch/result.js'
import { namesCalls, type Source, type SubRequest } from '../../../shared/batch/sub-request.js'
import type { Names } from '../../engine/names.js'
import type { ExpansionBudget } from './expansion-budget.js'
import type { Pausable } from './pausable.js'

/** A slice of a text, and its entry in a Map. */
const HELD_FOR_A_FIND = 100

export interface Document {
  readonly content: string | Buffer
  readonly isJson: boolean
  /** The JSON text at keys that were foreseen. */
  readonly at: (keys: readonly string[]) => string | undefined
}

export class Documents {
  readonly #expansion: ExpansionBudget
  /** What is read in the body of a sub-request, or in those of its elements. */
  readonly #inBodies = new Map<SubRequest, Places>()
  /** What a `forEach` reads in each value of its list. */
  readonly #inItems = new Map<SubRequest, Places>()
  /** By the result or the element that has the text. */
  readonly #searched = new WeakMap<object, Document>()

  constructor (subs: readonly SubRequest[], names: Names<unknown>, expansion: ExpansionBudget) {
    this.#expansion = expansion
    for (const sub of subs) {
      const list = sub.forEach
      const foresee = ({ id, keys, otherwise = [] }: Source): void => {
        if (id === undefined && !namesCalls(list)) {
          placesOf(this.#inItems, sub).at(untilStar(keys))
          return
        }
        const places = placesOf(this.#inBodies, names.get(String(id ?? list?.id), sub).sub)
        for (const place of [keys, ...otherwise]) places.at(untilStar(keysInBody(place)))
      }
      if (list !== undefined) foresee(list)
      for (const { source } of sub.refs) foresee(source)
    }
  }

  * bodyOf (call: SubRequest): Pausable<Document> {
    const { result } = call
    const known = this.#searched.get(result)
    if (known !== undefined) return known
    const content = textOrBytes(result)
    if (typeof content === 'string' && isJsonType(result.headers['content-type'] ?? '')) {
      return yield * this.#search(result, content, placesOf(this.#inBodies, call.element?.owner ?? call))
    }
    return this.#keep(result, { content, isJson: false, at: () => undefined })
  }

  * itemOf (element: { owner: SubRequest }, text: string): Pausable<Document> {
    return this.#searched.get(element) ?? (yield * this.#search(element, text, placesOf(this.#inItems, element.owner)))
  }

  * #search (holder: object, content: string, places: Places): Pausable<Document> {
    yield * this.#expansion.search(content)
    const found = yield * pick(content, places)
    this.#expansion.hold(HELD_FOR_A_FIND * (found?.size ?? 0))
    return this.#keep(holder, { content, isJson: found !== undefined, at: (keys) => found?.get(places.at(keys)) })
  }

  #keep (holder: object, document: Document): Document {
    this.#searched.set(holder, document)
    return document
  }
}

/** What a `*` stands for shows only when the value before it is known. */
export function untilStar (keys: readonly string[]): readonly string[] {
  return keys.includes('*') ? keys.slice(0, keys.indexOf('*')) : keys
}

function keysInBody (keys: readonly string[]): readonly string[] {
  const [part, ...rest] = keys[0] === 'results' ? keys.slice(2) : keys
  return part === 'body' ? rest : []
}

function placesOf (all: Map<SubRequest, Places>, sub: SubRequest): Places {
  return getOrCreate(all, sub, () => new Places())
}
