// JSON that keeps every digit. Node 20 has no JSON.rawJSON, and no source text in a reviver.
import { Refusal } from './errors.js'

const MAX_DEPTH = 256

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

export function isJsonType (contentType: string): boolean {
  return /^\s*[^\s/;]+\/([^\s;]*\+)?json\s*(;|$)/i.test(contentType)
}

/** The value of a JSON text, or `undefined` when it is not JSON. */
export function tryParse (text: string): unknown {
  try {
    return JSON.parse(text)
  } catch {
    return undefined
  }
}

/** Whether a double may change a number in this text: 15 digits and two-digit exponents are always safe. */
function hasLongNumber (text: string): boolean {
  return /(?:^|[\s:,[])-?\d(?:[\d.]{15}|[\d.]*[eE][+-]?\d{3})/.test(text)
}

/** Takes `value`, which was parsed from `text`, and puts an ExactNumber wherever parsing lost digits. */
export function restoreDigits (value: unknown, text: string): unknown {
  if (!hasLongNumber(text)) return value

  // The same document with those numbers in quotes shows where they stand.
  let inString = false
  const quoted = text.replace(/\\.|"|-?\d[\d.eE+-]*/g, (token) => {
    if (token === '"') inString = !inString
    return !inString && hasLongNumber(token) && String(Number(token)) !== token ? `"${token}"` : token
  })
  const root = { value }
  const pairs: Array<[Container, Container]> = [[root, { value: JSON.parse(quoted) }]]
  for (const [plain, twin] of pairs) {
    for (const [key, exact] of Object.entries(twin)) {
      const parsed = plain[key]
      if (typeof exact === 'string' && parsed === Number(exact)) plain[key] = new ExactNumber(exact)
      else if (isContainer(parsed) && isContainer(exact) && Object.hasOwn(plain, key)) pairs.push([parsed, exact])
    }
  }
  return root.value
}

/** JSON.stringify for a request body, with exact numbers and a limit on nesting. */
export function stringify (value: unknown): string {
  return holdsExactNumber(value, 1) ? stringifyExactly(value) : JSON.stringify(value)
}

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
  return `{${Object.entries(value).map(([key, item]) => `${JSON.stringify(key)}:${stringifyExactly(item)}`).join(',')}}`
}

/** The bytes of a value as JSON. Counting stops above `limit`, so a huge value costs little to turn down. */
export function sizeOf (value: unknown, limit: number): number {
  let size = 0
  const pending = [value]
  while (pending.length > 0 && size <= limit) {
    const item = pending.pop()
    if (isContainer(item)) {
      const keys = Array.isArray(item) ? undefined : Object.keys(item)
      // Brackets, commas and colons.
      size += Math.max(1 + (keys === undefined ? item.length as number : 2 * keys.length), 2)
      if (size > limit) break
      for (const part of [...keys ?? [], ...Object.values(item)]) pending.push(part)
    } else {
      size += typeof item === 'string' && item.length > limit ? item.length : Buffer.byteLength(stringifyExactly(item))
    }
  }
  return size
}
