// `unique` and `asJson`, which also take values that are already known.
import type { FutureValue } from '../../types/chain.js'
import { fail, hasPlaceholder, placeOf, withOptions } from './placeholder.js'

/** JSON that has placeholders inside it. */
export class JsonTemplate {
  constructor (readonly value: unknown) {}

  toJSON (): never {
    return fail('this asJson() has placeholders inside. Use it in params, query or headers')
  }

  toString (): never {
    return this.toJSON()
  }
}

/** Keeps the first of each value. */
export function unique<List extends FutureValue<readonly unknown[]>> (list: List): List
export function unique<Item> (list: readonly Item[]): Item[]
export function unique (list: unknown): unknown {
  const place = placeOf(list)
  if (place) return withOptions(place, { unique: true })
  if (!Array.isArray(list) || hasPlaceholder(list)) fail('unique() takes a future list, or an array of known values')
  return [...new Set(list)]
}

/** The text that `JSON.stringify` would write, with placeholders anywhere in the value. */
export function asJson (value: unknown): FutureValue<string>
export function asJson (value: unknown): unknown {
  const place = placeOf(value)
  if (place) return withOptions(place, { as: 'json' })
  return hasPlaceholder(value) ? new JsonTemplate(value) : JSON.stringify(value)
}
