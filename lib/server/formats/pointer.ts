// JSON Pointers (RFC 6901).
import { Refusal, quote } from '../../shared/batch/errors.js'
import { INDEX, isContainer, type Container } from '../../shared/json/json.js'

const BAD_ESCAPE = /~(?![01])/

/** The keys of a pointer, or `undefined` when it is malformed. */
export function splitPointer (pointer: string): string[] | undefined {
  if (!pointer.startsWith('/') || BAD_ESCAPE.test(pointer)) return undefined
  return pointer.slice(1).split('/').map((key) => key.replaceAll('~1', '/').replaceAll('~0', '~'))
}

/** A container that a reference has changed. An object becomes a Map, in which "__proto__" and "999" are plain keys. */
type Changed = unknown[] | Map<string, unknown>

/**
 * Returns `root` with `value` at `keys`, making what is missing on the way. It changes only the
 * containers in `copies` and copies the others, because a retry or another element may still need them.
 */
export function setAt (root: unknown, keys: readonly string[], value: unknown, copies: Set<unknown>): unknown {
  const top = [root]
  let holder: Changed = top
  let slot = '0'
  for (const key of keys) {
    const held: unknown = Array.isArray(holder) ? holder[Number(slot)] : holder.get(slot)
    const found: unknown = held ?? (key === '-' ? [] : {})
    if (!isContainer(found) || Buffer.isBuffer(found)) {
      throw new Refusal(`A reference cannot set ${quote(key)} in a body value that is not an object or an array`)
    }
    const copy = copies.has(found) ? found as unknown as Changed : changeable(found)
    copies.add(copy)
    put(holder, slot, copy)
    holder = copy
    slot = Array.isArray(copy) ? arraySlot(copy, key) : key
  }
  put(holder, slot, value)
  return top[0]
}

function changeable (container: Container): Changed {
  return Array.isArray(container) ? [...container] : new Map(Object.entries(container))
}

function put (holder: Changed, slot: string, value: unknown): void {
  if (Array.isArray(holder)) holder[Number(slot)] = value
  else holder.set(slot, value)
}

function arraySlot (array: unknown[], key: string): string {
  if (key === '-') return String(array.length)
  if (INDEX.test(key) && Number(key) <= array.length) return key
  throw new Refusal(
    `A reference cannot set ${quote(key)} in an array of ${array.length}. Use an index up to its length, or "-"`
  )
}
