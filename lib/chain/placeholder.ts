// A placeholder is a Proxy that notes which fields are read from it, and so becomes a reference.
import type { MultiplexSubRequest, RefOptions } from '../../types/wire.js'

/** One recorded call. */
export interface Step {
  readonly sub: MultiplexSubRequest
  /** Its method and path, for messages. */
  readonly label: string
  /** The steps whose results it reads, directly or not. */
  readonly needs: Set<Step>
  /** The names in braces in its path, and those that its `params` have values for. */
  readonly namesInPath: readonly string[]
  readonly paramNames: readonly string[]
}

/** What a placeholder stands for. */
export interface Place {
  /** `undefined` for the element of a `.map`. */
  readonly step?: Step
  readonly keys: readonly string[]
  /** Where it may be used: its recording, or the `.map` that it was made in. */
  readonly scope: object
  /** The `.map` of its recording. */
  readonly map: MapList
  /** Whether its keys have a `*`, so that it stands for a list of values. */
  readonly isMany?: boolean
  /** What `unique`, `.join()` and `asJson` have asked for. */
  readonly options?: RefOptions
}

/** Does the work of `.map`, and with `isFlat` that of `.flatMap`. */
export type MapList = (list: Place, each: (item: unknown, index: unknown) => unknown, isFlat: boolean) => unknown

const LIST_METHODS = ['map', 'flatMap', 'join']
const AS_TEXT = 'it has no value yet. Write call("GET", "/a/{id}", { params: { id } }), or use query, headers or body'
const AWAITED = 'it cannot be awaited. Use its body in a later call, and await chain()'
const ITERATED = 'it cannot be iterated or spread. Use .map() on a list, and name the fields of an object'

const places = new WeakMap<object, Place>()

export function fail (why: string): never {
  throw new TypeError(`chain: ${why}`)
}

export function placeOf (value: unknown): Place | undefined {
  return places.get(Object(value))
}

export function placeholder (place: Place): unknown {
  const { keys, options, map } = place
  const isText = options?.as !== undefined || options?.join !== undefined
  const misused = (why: string): never => fail(`"${keys.join('.')}" is a future result: ${why}`)
  // Around a function, so that `map` can be both a method and the name of a field.
  const proxy = new Proxy(Function.prototype, {
    get (_target, key) {
      if (key === Symbol.toPrimitive || key === 'toJSON') misused(AS_TEXT)
      if (key === Symbol.iterator) misused(ITERATED)
      if (key === 'then') misused(AWAITED)
      if (typeof key !== 'string') return undefined
      if (isText) misused(AS_TEXT)
      if ((place.isMany ?? options) && !LIST_METHODS.includes(key)) misused(ITERATED)
      return placeholder({ ...place, keys: [...keys, key] })
    },
    apply (_target, _self, [argument]) {
      const [name, list] = [`${keys.at(-1)}`, { ...place, keys: keys.slice(0, -1) }]
      if (name === 'join') return placeholder({ ...list, options: { ...options, join: `${argument ?? ','}` } })
      if (LIST_METHODS.includes(name)) return map(list, argument, name === 'flatMap')
      return misused(typeof argument === 'function' ? ITERATED : AS_TEXT)
    },
    ownKeys: () => misused(ITERATED)
  })
  places.set(proxy, place)
  return proxy
}

export function withOptions (place: Place, more: RefOptions): unknown {
  const { options } = place
  if (options?.as ?? (more.unique && options?.join !== undefined)) fail('the order is unique(), .join(), asJson()')
  return placeholder({ ...place, options: { ...options, ...more } })
}

export function hasPlaceholder (value: unknown): boolean {
  if (placeOf(value)) return true
  return typeof value === 'object' && value !== null && Object.values(value).some(hasPlaceholder)
}

export function toPointer (keys: readonly string[]): string {
  return keys.map((key) => `/${key.replaceAll('~', '~0').replaceAll('/', '~1')}`).join('')
}

/** A copy of JSON-like data, with `replace` applied to each placeholder in it. */
export function replacePlaceholders (
  value: unknown, keys: readonly string[], replace: (place: Place, keys: readonly string[]) => unknown
): unknown {
  const place = placeOf(value)
  if (place) return replace(place, keys)
  if (typeof value !== 'object' || value === null || 'toJSON' in value) return value
  // A Blob, a form or a Map would become "{}".
  if (Symbol.toStringTag in value) fail(`${value[Symbol.toStringTag]} is not JSON`)
  const entries = Object.entries(value).map(([key, part]) => [key, replacePlaceholders(part, [...keys, key], replace)])
  return Array.isArray(value) ? entries.map(([, part]) => part) : Object.fromEntries(entries)
}
