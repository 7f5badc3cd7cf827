// JSON Pointers (RFC 6901) over own properties only.
import { Refusal, quote } from './errors.js'
import { isContainer, type Container } from './json.js'

export const INDEX = /^(0|[1-9]\d*)$/
const BAD_ESCAPE = /~(?![01])/

/** The keys of a pointer, or `undefined` when it is malformed. */
export function splitPointer (pointer: string): string[] | undefined {
  if (!pointer.startsWith('/') || BAD_ESCAPE.test(pointer)) return undefined
  return pointer.slice(1).split('/').map((key) => key.replaceAll('~1', '/').replaceAll('~0', '~'))
}

export function getAt (root: unknown, keys: readonly string[]): unknown {
  let value = root
  for (const key of keys) {
    if (!isContainer(value) || !Object.hasOwn(value, key)) return undefined
    // "length" is an own property of an array, but no part of its JSON.
    if (Array.isArray(value) && !INDEX.test(key)) return undefined
    value = value[key]
  }
  return value
}

/**
 * Returns `root` with `value` at `keys`, making missing objects on the way. It changes only the
 * containers in `copies` and copies the others, because a retry or another reference may still need them.
 */
export function setAt (root: unknown, keys: readonly string[], value: unknown, copies: Set<unknown>): unknown {
  const top: Container = { root }
  let holder = top
  let slot = 'root'
  for (const key of keys) {
    const found = holder[slot] ?? {}
    if (!isContainer(found) || Buffer.isBuffer(found)) {
      throw new Refusal(`A reference cannot set ${quote(key)} in a body value that is not an object or an array`)
    }
    const copy = copies.has(found) ? found : shallowCopy(found)
    copies.add(copy)
    holder[slot] = copy
    holder = copy
    slot = Array.isArray(copy) ? arraySlot(copy, key) : key
  }
  holder[slot] = value
  return top.root
}

/** Without a prototype, "__proto__" is a key like any other. */
function shallowCopy (container: Container): Container {
  return Object.assign(Array.isArray(container) ? [] : Object.create(null), container)
}

function arraySlot (array: unknown[], key: string): string {
  if (key === '-') return String(array.length)
  if (INDEX.test(key) && Number(key) <= array.length) return key
  throw new Refusal(
    `A reference cannot set ${quote(key)} in an array of ${array.length}. Use an index up to its length, or "-"`
  )
}
