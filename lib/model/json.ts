// JSON values, in which a number that a double would change is an ExactNumber.
import { Refusal } from './errors.js'

export const MAX_DEPTH = 256

/** A number that a double would change, such as a 64-bit id. */
export class ExactNumber {
  readonly #digits: string

  constructor (digits: string) {
    this.#digits = digits
  }

  toString (): string {
    return this.#digits
  }
}

export type Scalar = string | number | boolean | ExactNumber
/** An object or an array. */
export type Container = Record<string, unknown>

export function isScalar (value: unknown): value is Scalar {
  return value !== null && !isContainer(value)
}

export function isContainer (value: unknown): value is Container {
  return typeof value === 'object' && value !== null && !(value instanceof ExactNumber)
}

export function isRecord (value: unknown): value is Container {
  return isContainer(value) && !Array.isArray(value)
}

/** Indexes are given one by one, so a long array costs no list of them. */
export function keysOf (container: Container): Iterable<string | number> {
  return Array.isArray(container) ? container.keys() : Object.keys(container)
}

/** The value of a JSON text, or `undefined` when it is not JSON. */
export function tryParse (text: string): unknown {
  try {
    return JSON.parse(text)
  } catch {
    return undefined
  }
}

/** JSON.stringify for a request body, with exact numbers and a limit on nesting. */
export function stringify (value: unknown): string {
  return holdsExactNumber(value, 1) ? stringifyExactly(value) : JSON.stringify(value)
}

/** Visits every container, also after a find, so that the limit on nesting holds throughout. */
function holdsExactNumber (value: unknown, depth: number): boolean {
  if (!isContainer(value)) return value instanceof ExactNumber
  if (depth > MAX_DEPTH) {
    throw new Refusal(`The body nests deeper than ${MAX_DEPTH} levels. Flatten it, or send its JSON as a string`)
  }
  let found = false
  for (const item of Array.isArray(value) ? value : Object.values(value)) {
    if (typeof item === 'object' && holdsExactNumber(item, depth + 1)) found = true
  }
  return found
}

function stringifyExactly (value: unknown): string {
  if (!isContainer(value)) return value instanceof ExactNumber ? value.toString() : JSON.stringify(value)
  if (Array.isArray(value)) return `[${value.map(stringifyExactly).join(',')}]`
  const members = Object.entries(value).map(([key, item]) => `${JSON.stringify(key)}:${stringifyExactly(item)}`)
  return `{${members.join(',')}}`
}

/** The bytes of a value as JSON. Counting stops above `limit`, so a huge value costs little to turn down. */
export function sizeOf (value: unknown, limit: number): number {
  let size = 0
  const pending: Container[] = []
  const count = (item: unknown): void => {
    if (isContainer(item)) pending.push(item)
    else if (typeof item === 'string' && item.length > limit) size += item.length
    else size += Buffer.byteLength(stringifyExactly(item))
  }

  count(value)
  for (let holder = pending.pop(); holder !== undefined && size <= limit; holder = pending.pop()) {
    const isArray = Array.isArray(holder)
    const sizeWhenEmpty = size + '[]'.length
    // The opening bracket. Each key and value is followed by a colon, a comma or the closing bracket.
    size += 1
    for (const key of keysOf(holder)) {
      if (size > limit) break
      if (!isArray) count(key)
      count(holder[key])
      size += isArray ? 1 : 2
    }
    size = Math.max(size, sizeWhenEmpty)
  }
  return size
}

/** A deep copy of parsed JSON. It does not recurse, because JSON.parse takes any depth. */
export function copyJson (value: unknown): unknown {
  const top: Container = { value }
  const pending: Container[] = [top]
  const copyOf = (item: Container): unknown => {
    if (Buffer.isBuffer(item)) return Buffer.from(item)
    // Spreading keeps a "__proto__" key an own one, which can then be assigned like any other.
    const copy = Array.isArray(item) ? item.slice() : { ...item }
    pending.push(copy as Container)
    return copy
  }
  for (let holder = pending.pop(); holder !== undefined; holder = pending.pop()) {
    for (const key of keysOf(holder)) {
      const item = holder[key]
      if (isContainer(item)) holder[key] = copyOf(item)
    }
  }
  return top.value
}
