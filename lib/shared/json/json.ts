// JSON values, in which a number that a double would change is an ExactNumber.
import { Refusal } from '../batch/errors.js'

export const MAX_DEPTH = 256
export const INDEX = /^(0|[1-9]\d*)$/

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

/** JSON.stringify for a request body, with exact numbers, Maps as objects, and a limit on nesting. */
export function stringify (value: unknown): string {
  return isUnusual(value, 1) ? stringifyUnusual(value) : JSON.stringify(value)
}

/** Visits every container, also after a find, so that the limit on nesting holds throughout. */
function isUnusual (value: unknown, depth: number): boolean {
  if (!isContainer(value)) return value instanceof ExactNumber
  if (depth > MAX_DEPTH) {
    throw new Refusal(`The body nests deeper than ${MAX_DEPTH} levels. Flatten it, or send its JSON as a string`)
  }
  let found = value instanceof Map
  for (const item of Array.isArray(value) || value instanceof Map ? value.values() : Object.values(value)) {
    if (typeof item === 'object' && isUnusual(item, depth + 1)) found = true
  }
  return found
}

function stringifyUnusual (value: unknown): string {
  if (!isContainer(value)) return value instanceof ExactNumber ? value.toString() : JSON.stringify(value)
  if (Array.isArray(value)) return `[${value.map(stringifyUnusual).join(',')}]`
  const entries = value instanceof Map ? [...value] : Object.entries(value)
  return `{${entries.map(([key, item]) => `${JSON.stringify(key)}:${stringifyUnusual(item)}`).join(',')}}`
}

/** A deep copy of parsed JSON, with plain numbers. It does not recurse, because JSON.parse takes any depth. */
export function copyJson (value: unknown): unknown {
  const top: Container = { value }
  const pending: Container[] = [top]
  for (let holder = pending.pop(); holder !== undefined; holder = pending.pop()) {
    for (const key of keysOf(holder)) {
      const item = holder[key]
      if (item instanceof ExactNumber) holder[key] = Number(item.toString())
      else if (Buffer.isBuffer(item)) holder[key] = Buffer.from(item)
      else if (isContainer(item)) pending.push(holder[key] = shallowCopy(item))
    }
  }
  return top.value
}

function shallowCopy (container: Container): Container {
  if (Array.isArray(container)) return container.slice() as unknown as Container
  const keys = Object.keys(container)
  // Spreading keeps a "__proto__" key an own one, which can then be assigned like any other.
  if (!INDEX.test(keys[0] ?? '')) return { ...container }
  // For a key such as "999", V8 gives an object an array of that length, unless JSON.parse has made the object.
  return Object.assign(JSON.parse(`{${keys.map((key) => `${JSON.stringify(key)}:0`).join()}}`), container)
}
