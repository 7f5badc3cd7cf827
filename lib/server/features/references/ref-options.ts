// `refOptions`: how the value of a reference is written. A list is measured first, and written once it is paid for.
import type { RefOptions } from '../../../../types/wire.js'
import { Refusal, quote } from '../../../shared/batch/errors.js'
import { isScalar, stringify, tryParse } from '../../../shared/json/json.js'
import { eachElement, isArrayText } from './json-text.js'
import { restoreDigits } from '../../../shared/json/long-numbers.js'
import { setAt } from '../../formats/pointer.js'
import type { Reference } from '../../../shared/batch/sub-request.js'
import type { ExpansionBudget } from './expansion-budget.js'
import type { Pausable } from './pausable.js'
import type { Found } from './sources.js'

/** JSON with places to fill is parsed for each call, and a longer one would fit no URL or header. */
const MAX_TEMPLATE_LENGTH = 64_000

export interface MeasuredValue {
  readonly found: Found
  /** What its separators add. */
  readonly growth: number
}

/** Leaves duplicates out. It works on the text of each element, so nothing is parsed before it is paid for. */
export function * measure (
  found: Found, { source }: Reference, { unique, join }: RefOptions, expansion: ExpansionBudget
): Pausable<MeasuredValue> {
  const text = String(found.raw)
  if (!found.isJson || !isArrayText(text)) {
    if (unique) throw new Refusal(`"unique" needs a list, and ${quote(source.label)} is not one`)
    return { found, growth: 0 }
  }
  const kept = new Set<string>()
  let count = 0
  yield * expansion.search(text)
  yield * eachElement(text, (element) => {
    if (unique) kept.add(element)
    else count++
  })
  const growth = (count + kept.size) * Buffer.byteLength(join ?? '')
  return { found: unique ? { ...found, raw: `[${[...kept].join()}]` } : found, growth }
}

/** Joins it, and then writes it as JSON, unless it goes inside other JSON. */
export function applyOptions (value: unknown, { source, target, options }: Reference): unknown {
  let written = value
  if (options?.join !== undefined) {
    const items: unknown[] = Array.isArray(value) ? value : [value]
    if (!items.every((item) => item === null || isScalar(item))) {
      throw new Refusal(`${quote(source.label)} must be a list of strings, numbers or booleans to be joined`)
    }
    written = items.join(options.join)
  }
  const isInsideJson = target.part !== 'body' && target.part !== 'path' && target.keys !== undefined
  return options?.as === 'json' && !isInsideJson ? stringify(written) : written
}

/** The JSON that a query parameter or a header has, with `values` set at their keys. */
export function fillJson (name: string, template: unknown, values: Array<[readonly string[], unknown]>): string {
  const isText = typeof template === 'string' && template.length <= MAX_TEMPLATE_LENGTH
  const parsed = isText ? tryParse(template) : undefined
  if (parsed === undefined) throw new Refusal(`A reference goes inside ${quote(name)}, so that must be a JSON text`)
  const changed = new Set<unknown>()
  const root = restoreDigits(parsed, template as string)
  return stringify(values.reduce((json, [keys, value]) => setAt(json, keys, value, changed), root))
}
