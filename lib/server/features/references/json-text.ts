// Reads parts of a JSON text without parsing it. Parsed JSON takes up to forty times the memory of its text, and
// a reference needs only one value. A slice of the text also keeps every digit.
import { getOrCreate } from '../../../shared/get-or-create.js'
import { INDEX } from '../../../shared/json/json.js'
import { CHARACTERS_BETWEEN_PAUSES, withoutPauses, type Pausable } from './pausable.js'

/** A text that nests deeper does not count as JSON. This is far more than a body may have. */
const MAX_DEPTH = 1000
const MAX_INDEX_DIGITS = 10
const [TAB, LINE_FEED, RETURN, SPACE] = [0x09, 0x0a, 0x0d, 0x20]
const [QUOTE, COMMA, COLON] = [0x22, 0x2c, 0x3a]
const [OPEN_ARRAY, CLOSE_ARRAY, OPEN_OBJECT, CLOSE_OBJECT] = [0x5b, 0x5d, 0x7b, 0x7d]
const [ZERO, NINE] = [0x30, 0x39]
const END = -1
/** Part of a string. The bound keeps the pattern's own stack small, however many escapes there are. */
// eslint-disable-next-line no-control-regex
const TEXT = /(?:[^"\\\x00-\x1f]+|\\["\\/bfnrt]|\\u[\da-fA-F]{4}){1,100}/y
const NUMBER_OR_WORD = /-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?|true|false|null/y

/** The places to look at, as a tree of keys. */
export class Places {
  /** An index is a number here, so that no element of an array needs a text made for it. */
  below: Map<string | number, Places> | undefined

  /** Gives the place at `keys`, which is added if it is new. */
  at (keys: readonly string[]): Places {
    return keys.reduce<Places>((place, key) => {
      place.below ??= new Map()
      return getOrCreate(place.below, asKey(key), () => new Places())
    }, this)
  }
}

/** The text of each place that has a value, from one pass. `undefined` when the text is not JSON. */
export function * pick (text: string, places: Places): Pausable<Map<Places, string> | undefined> {
  const scanner = new Scanner(text, places)
  try {
    while (!scanner.passValue()) yield
    return scanner.isAtEnd() ? scanner.found : undefined
  } catch {
    return undefined
  }
}

export function isJson (text: string): boolean {
  return withoutPauses(pick(text, new Places())) !== undefined
}

/** Calls `each` with the text of each element of an array, which `pick` has found. It may give work to do. */
export function * eachElement (array: string, each: (text: string) => Pausable | void): Pausable {
  const scanner = new Scanner(array)
  for (let more = scanner.first(CLOSE_ARRAY); more; more = scanner.next(CLOSE_ARRAY)) {
    const start = scanner.startOfValue()
    while (!scanner.passValue()) yield
    const work = each(array.slice(start, scanner.at))
    if (work !== undefined) yield * work
  }
}

export function isArrayText (text: string): boolean {
  return text.charCodeAt(0) === OPEN_ARRAY
}

/** An array or an object whose end has not been reached. */
interface OpenValue {
  readonly outer: OpenValue | undefined
  readonly depth: number
  readonly place: Places | undefined
  readonly start: number
  readonly close: number
  /** Of the next element. */
  index: number
}

/** Follows RFC 8259, and throws a SyntaxError where JSON.parse would. It does not recurse, so that it can pause. */
class Scanner {
  readonly found = new Map<Places, string>()
  at = 0
  readonly #text: string
  #pauseAt = CHARACTERS_BETWEEN_PAUSES
  #open: OpenValue | undefined
  /** The place of the next value, if that is looked for. */
  #place: Places | undefined

  constructor (text: string, places?: Places) {
    this.#text = text
    this.#place = places
  }

  isAtEnd (): boolean {
    return this.#peek() === END
  }

  startOfValue (): number {
    this.#peek()
    return this.at
  }

  /** Passes one value. Gives `false` when a pause is due first, and goes on at the next call. */
  passValue (): boolean {
    while (this.at < this.#pauseAt) {
      const hasEnded = this.#enterOrPass()
      const open = hasEnded ? this.#leaveEnded() : this.#open
      if (open === undefined) return true
      this.#place = this.#placeOfMember(open)
    }
    this.#pauseAt = this.at + CHARACTERS_BETWEEN_PAUSES
    return false
  }

  /** Enters an array or an object, and tells whether it has a member. */
  first (close: number): boolean {
    this.at++
    return !this.#skip(close)
  }

  /** After a member, tells whether another follows. */
  next (close: number): boolean {
    const code = this.#peek()
    this.at++
    if (code !== COMMA && code !== close) throw new SyntaxError()
    return code === COMMA
  }

  /** Enters a value that has members, and passes any other. Tells whether it has passed it. */
  #enterOrPass (): boolean {
    const code = this.#peek()
    const start = this.at
    if (code === OPEN_ARRAY || code === OPEN_OBJECT) {
      const close = code === OPEN_ARRAY ? CLOSE_ARRAY : CLOSE_OBJECT
      if (this.first(close)) {
        const outer = this.#open
        const depth = (outer?.depth ?? 0) + 1
        if (depth > MAX_DEPTH) throw new SyntaxError()
        this.#open = { outer, depth, place: this.#place, start, close, index: 0 }
        return false
      }
    } else if (code === QUOTE) {
      this.#string()
    } else {
      this.#numberOrWord()
    }
    this.#record(this.#place, start)
    return true
  }

  /** After a value, leaves each array or object that ends there. Gives the one that has a further member. */
  #leaveEnded (): OpenValue | undefined {
    let open = this.#open
    while (open !== undefined && !this.next(open.close)) {
      this.#record(open.place, open.start)
      open = this.#open = open.outer
    }
    return open
  }

  /** In an object, it passes the key. */
  #placeOfMember (open: OpenValue): Places | undefined {
    const below = open.place?.below
    if (open.close === CLOSE_ARRAY) return below?.get(open.index++)
    if (this.#peek() !== QUOTE) throw new SyntaxError()
    const start = this.at
    this.#string()
    const place = below?.get(keyOf(this.#text.slice(start, this.at)))
    if (!this.#skip(COLON)) throw new SyntaxError()
    // Of two equal keys the last counts, so nothing that was found under the first may stay.
    if (place !== undefined) this.#forget(place)
    return place
  }

  #record (place: Places | undefined, start: number): void {
    if (place !== undefined) this.found.set(place, this.#text.slice(start, this.at))
  }

  /** Most numbers are short and whole, and a pattern takes longer to start than those take to read. */
  #numberOrWord (): void {
    const start = this.at
    let code = this.#codeAt(start)
    const hasLeadingZero = code === ZERO
    while (code >= ZERO && code <= NINE) code = this.#codeAt(++this.at)
    const digits = this.at - start
    if (code === COMMA && (hasLeadingZero ? digits === 1 : digits > 0)) return
    this.at = start
    this.#match(NUMBER_OR_WORD)
  }

  #forget (place: Places): void {
    if (!this.found.delete(place)) return
    for (const next of place.below?.values() ?? []) this.#forget(next)
  }

  #string (): void {
    this.at++
    while (this.#codeAt(this.at) !== QUOTE) this.#match(TEXT)
    this.at++
  }

  #match (pattern: RegExp): void {
    pattern.lastIndex = this.at
    if (!pattern.test(this.#text)) throw new SyntaxError()
    this.at = pattern.lastIndex
  }

  #skip (code: number): boolean {
    const isNext = this.#peek() === code
    if (isNext) this.at++
    return isNext
  }

  /** The next character that is not white space, or END. */
  #peek (): number {
    let code = this.#codeAt(this.at)
    while (code === SPACE || code === LINE_FEED || code === TAB || code === RETURN) {
      code = this.#codeAt(++this.at)
    }
    return code
  }

  /** After one read past the end, V8 takes a slower way for all reads, and a search lasts half as long again. */
  #codeAt (place: number): number {
    return place < this.#text.length ? this.#text.charCodeAt(place) : END
  }
}

function keyOf (quoted: string): string | number {
  return asKey(quoted.includes('\\') ? JSON.parse(quoted) : quoted.slice(1, -1))
}

function asKey (key: string): string | number {
  return key.length < MAX_INDEX_DIGITS && INDEX.test(key) ? Number(key) : key
}
