// Reads parts of a JSON text without parsing it. Parsed JSON takes up to forty times the memory of its text, and
// a reference needs only one value. A slice of the text also keeps every digit.
import { INDEX } from '../../../shared/json/json.js'

/** A text that nests deeper does not count as JSON. This is far more than a body may have, and fits the stack. */
const MAX_DEPTH = 1000
const MAX_INDEX_DIGITS = 10
const [TAB, LINE_FEED, RETURN, SPACE] = [0x09, 0x0a, 0x0d, 0x20]
const [QUOTE, COMMA, COLON, BACKSLASH] = [0x22, 0x2c, 0x3a, 0x5c]
const [OPEN_ARRAY, CLOSE_ARRAY, OPEN_OBJECT, CLOSE_OBJECT] = [0x5b, 0x5d, 0x7b, 0x7d]
const [ZERO, NINE] = [0x30, 0x39]
const END = -1
const ESCAPE = /\\(?:["\\/bfnrt]|u[\da-fA-F]{4})/y
const NUMBER_OR_WORD = /-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?|true|false|null/y

/** The places to look at, as a tree of keys. */
export class Places {
  /** An index is a number here, so that no element of an array needs a text made for it. */
  below: Map<string | number, Places> | undefined

  /** Gives the place at `keys`, which is added if it is new. */
  at (keys: readonly string[]): Places {
    return keys.reduce<Places>((place, key) => {
      place.below ??= new Map()
      const next = place.below.get(asKey(key)) ?? new Places()
      place.below.set(asKey(key), next)
      return next
    }, this)
  }
}

/** The text of each place that has a value, from one pass. `undefined` when the text is not JSON. */
export function pick (text: string, places: Places): Map<Places, string> | undefined {
  const scanner = new Scanner(text)
  try {
    scanner.value(places, 0)
    return scanner.isAtEnd() ? scanner.found : undefined
  } catch {
    return undefined
  }
}

export function isJson (text: string): boolean {
  return pick(text, new Places()) !== undefined
}

/** Calls `each` with the text of each element of an array, which `pick` has found. */
export function eachElement (array: string, each: (text: string) => void): void {
  const scanner = new Scanner(array)
  for (let more = scanner.first(CLOSE_ARRAY); more; more = scanner.next(CLOSE_ARRAY)) {
    each(array.slice(scanner.value(undefined, 1), scanner.at))
  }
}

export function isArrayText (text: string): boolean {
  return text.charCodeAt(0) === OPEN_ARRAY
}

/** Follows RFC 8259, and throws a SyntaxError where JSON.parse would. */
class Scanner {
  readonly found = new Map<Places, string>()
  at = 0
  readonly #text: string

  constructor (text: string) {
    this.#text = text
  }

  isAtEnd (): boolean {
    return this.#peek() === END
  }

  /** Passes one value, and returns where it started. */
  value (place: Places | undefined, depth: number): number {
    if (depth > MAX_DEPTH) throw new SyntaxError()
    const first = this.#peek()
    const start = this.at
    if (first === QUOTE) this.#string()
    else if (first === OPEN_ARRAY) this.#array(place?.below, depth + 1)
    else if (first === OPEN_OBJECT) this.#object(place?.below, depth + 1)
    else this.#numberOrWord()
    if (place !== undefined) this.found.set(place, this.#text.slice(start, this.at))
    return start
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

  #array (below: Places['below'], depth: number): void {
    for (let index = 0, more = this.first(CLOSE_ARRAY); more; index++, more = this.next(CLOSE_ARRAY)) {
      this.value(below?.get(index), depth)
    }
  }

  #object (below: Places['below'], depth: number): void {
    for (let more = this.first(CLOSE_OBJECT); more; more = this.next(CLOSE_OBJECT)) {
      if (this.#peek() !== QUOTE) throw new SyntaxError()
      const start = this.at
      this.#string()
      const place = below?.get(keyOf(this.#text.slice(start, this.at)))
      if (!this.#skip(COLON)) throw new SyntaxError()
      // Of two equal keys the last counts, so nothing that was found under the first may stay.
      if (place !== undefined) this.#forget(place)
      this.value(place, depth)
    }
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
    for (let code = this.#codeAt(this.at); code !== QUOTE; code = this.#codeAt(this.at)) {
      if (code === BACKSLASH) this.#match(ESCAPE)
      else if (code >= SPACE) this.at++
      else throw new SyntaxError()
    }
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
