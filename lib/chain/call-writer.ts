// Writes the path, query, headers and body of one recorded call, with a reference in place of each placeholder.
import type { MultiplexSubRequest, RefOptions } from '../../types/wire.js'
import { JsonTemplate } from './lists.js'
import { fail, hasPlaceholder, placeOf, replacePlaceholders, toPointer, type Place } from './placeholder.js'

type NamedValues = Readonly<Record<string, unknown>>

const BRACES = /\{([^{}]+)\}/g
/** Other text in braces, such as JSON in a query, is a placeholder only if `params` has it. */
const PLAIN_NAME = /^[\w-]+$/

export class CallWriter {
  readonly refs: Record<string, string> = {}
  /** Left out unless it is needed, because an older server refuses it. */
  refOptions: Record<string, RefOptions> | undefined
  /** The names in braces that the path had. */
  readonly namesInPath: string[] = []
  path = ''
  readonly #sourceOf: (place: Place) => string
  #madeUpNames = 0

  constructor (sourceOf: (place: Place) => string) {
    this.#sourceOf = sourceOf
  }

  /** A copy of `value`, with `blank` wherever a reference will fill in. */
  refer (value: unknown, keys: string[], blank?: unknown, more?: RefOptions): unknown {
    return replacePlaceholders(value, keys, (place, at) => {
      const target = toPointer(at)
      this.refs[target] = this.#sourceOf(place)
      if (more && place.options?.as) fail('asJson() cannot be inside asJson()')
      if (place.options ?? more) this.refOptions = { ...this.refOptions, [target]: { ...place.options, ...more } }
      return blank
    })
  }

  writePath (template: string, params: NamedValues): void {
    this.path = template.replace(BRACES, (braces, name: string, at: number) => {
      const isWildcard = name === '*' && !template.slice(0, at).includes('?')
      const isGiven = !placeOf(params) && Object.hasOwn(params, name)
      if (!PLAIN_NAME.test(name) && !isWildcard && !isGiven) return braces
      this.namesInPath.push(name)
      const text = this.#inPath(params[name] ?? '', name)
      return text === '' ? fail(`params has no value for ${braces}`) : text
    })
  }

  /** `isWrite` refuses an empty list, which would leave the call without its filter. */
  writeQuery (query: object, isWrite: boolean): MultiplexSubRequest['queryParams'] {
    if (!placeOf(query) && Symbol.iterator in query) {
      for (const [name, value] of new URLSearchParams(query as URLSearchParams)) this.#addToPath(name, value)
      return {}
    }
    const entries = Object.entries(query).flatMap(([name, value]) => {
      const flat = flatten(name, value)
      const isEmpty = Array.isArray(value) && flat.every(([, list]) => (list as unknown[]).length === 0)
      return isWrite && isEmpty ? fail(`"${name}" is an empty list, so ${this.path} would lose that filter`) : flat
    })
    // A reference cannot fill one entry of a list in `queryParams`, but it can fill a name in braces. The known values
    // before such a list go into the path too, to keep their order.
    const lastMixed = entries.findLastIndex(([, value]) => Array.isArray(value) && hasPlaceholder(value))
    const kept = entries.filter(([name, value], place) => {
      if (place > lastMixed || placeOf(value) || value instanceof JsonTemplate) return true
      for (const item of [value].flat()) this.#addToPath(name, item)
      return false
    })
    // The empty list holds the place of its parameter.
    return this.writeTexts(Object.fromEntries(kept), 'queryParams', []) as MultiplexSubRequest['queryParams']
  }

  writeTexts (values: NamedValues, part: 'queryParams' | 'headers', blank?: unknown): NamedValues {
    if (Symbol.toStringTag in values) fail(`${part} must be a plain object`)
    return Object.fromEntries(Object.entries(values).map(([name, value]) => {
      if (!(value instanceof JsonTemplate)) return [name, this.refer(value, [part, name], blank)]
      return [name, JSON.stringify(this.refer(value.value, [part, name], null, { as: 'json' }))]
    }))
  }

  #addToPath (name: string, value: unknown): void {
    if (this.refs['/path']) fail('a future path takes no list in query')
    this.path += `${this.path.includes('?') ? '&' : '?'}${encodeURIComponent(name)}=${this.#inPath(value)}`
  }

  #inPath (value: unknown, name = `$${this.#madeUpNames++}`, more?: RefOptions): string {
    if (placeOf(value)) return `${this.refer(value, ['params', name], `{${name}}`, more)}`
    // With commas, as openapi-fetch writes it.
    if (Array.isArray(value)) return value.map((item) => this.#inPath(item)).join()
    return value instanceof JsonTemplate ? this.#jsonInPath(value.value) : encodeURIComponent(`${value}`)
  }

  #jsonInPath (value: unknown): string {
    if (placeOf(value)) return this.#inPath(value, undefined, { as: 'json' })
    if (!hasPlaceholder(value)) return encodeURIComponent(JSON.stringify(value) ?? 'null')
    if (Array.isArray(value)) return `%5B${value.map((item) => this.#jsonInPath(item)).join('%2C')}%5D`
    const members = Object.entries(value as object).filter(([, member]) => member !== undefined)
    return `%7B${members.map((pair) => pair.map((half) => this.#jsonInPath(half)).join('%3A')).join('%2C')}%7D`
  }
}

/** As openapi-fetch: `null` is left out, and an object becomes `name[key]=value`. */
function flatten (name: string, value: unknown): Array<[string, unknown]> {
  if (isAbsent(value)) return []
  if (Array.isArray(value)) return [[name, value.filter((item) => !isAbsent(item)).map((item) => single(name, item))]]
  if (!isObject(value)) return [[name, single(name, value)]]
  const members = Object.entries(value).filter(([, member]) => !isAbsent(member))
  return members.map(([key, member]) => [`${name}[${key}]`, single(name, member)])
}

function single (name: string, value: unknown): unknown {
  if (isObject(value)) fail(`"${name}" in query nests too deep. Use asJson(), or write its parameters out`)
  if (placeOf(value) || value instanceof JsonTemplate) return value
  // A Date or a bigint.
  return Object(value).toJSON?.() ?? (typeof value === 'bigint' ? `${value}` : value)
}

function isAbsent (value: unknown): boolean {
  return value === undefined || value === null
}

function isObject (value: unknown): value is object {
  return typeof value === 'object' && value !== null && !('toJSON' in value)
}
