// A stand-in is a Proxy that notes which fields are read from it, and so becomes a reference.
import type { MultiplexSubRequest } from '../../types/wire.js'

/** One recorded call. */
export interface Step {
  readonly sub: MultiplexSubRequest
  /** Its method and path, for messages. */
  readonly label: string
  /** The steps whose results it reads, directly or not. */
  readonly needs: Set<Step>
  /** The names in braces in its path, and those that its `params` have values for. */
  readonly placeholders: readonly string[]
  readonly paramNames: readonly string[]
}

/** What a stand-in stands for. */
export interface Place {
  /** `undefined` for the element of a `.map`. */
  readonly step?: Step
  readonly keys: readonly string[]
  /** Where it may be used: its recording, or the `.map` that it was made in. */
  readonly scope: object
  /** Whether its keys have a `*`, so that it stands for a list of values. */
  readonly isMany?: boolean
}

/** Does the work of `.map`, and with `isFlat` that of `.flatMap`. */
export type MapList = (list: Place, each: (item: unknown, index: unknown) => unknown, isFlat: boolean) => unknown

const MAPS = ['map', 'flatMap']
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

export function standIn (place: Place, map: MapList): unknown {
  const { keys } = place
  const misused = (why: string): never => fail(`"${keys.join('.')}" is a future result: ${why}`)
  // Around a function, so that `map` can be both a method and the name of a field.
  const proxy = new Proxy(Function.prototype, {
    get (_target, key) {
      if (key === Symbol.toPrimitive || key === 'toJSON') misused(AS_TEXT)
      if (key === Symbol.iterator) misused(ITERATED)
      if (key === 'then') misused(AWAITED)
      if (typeof key !== 'string') return undefined
      if (place.isMany && !MAPS.includes(key)) misused(ITERATED)
      return standIn({ ...place, keys: [...keys, key] }, map)
    },
    apply (_target, _self, [each]) {
      const name = `${keys.at(-1)}`
      if (MAPS.includes(name)) return map({ ...place, keys: keys.slice(0, -1) }, each, name === 'flatMap')
      return misused(typeof each === 'function' ? ITERATED : AS_TEXT)
    },
    ownKeys: () => misused(ITERATED)
  })
  places.set(proxy, place)
  return proxy
}

/** A copy of JSON-like data, with `replace` applied to each stand-in in it. */
export function replaceStandIns (
  value: unknown, keys: readonly string[], replace: (place: Place, keys: readonly string[]) => unknown
): unknown {
  const place = placeOf(value)
  if (place) return replace(place, keys)
  if (typeof value !== 'object' || value === null || 'toJSON' in value) return value
  // A Blob, a form or a Map would become "{}".
  if (Symbol.toStringTag in value) fail(`${value[Symbol.toStringTag]} is not JSON`)
  const entries = Object.entries(value).map(([key, part]) => [key, replaceStandIns(part, [...keys, key], replace)])
  return Array.isArray(value) ? entries.map(([, part]) => part) : Object.fromEntries(entries)
}
