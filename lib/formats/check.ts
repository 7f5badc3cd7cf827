import type { TObject } from '@sinclair/typebox'
import { TypeCompiler, ValueErrorType, type ValueError } from '@sinclair/typebox/compiler'
import { splitPointer } from '../model/pointer.js'
import { MultiplexError, invalidField, quote } from '../model/errors.js'
import { isRecord } from '../model/json.js'

export interface Fault {
  readonly field: string
  readonly problem: string
}

/**
 * Compiles a schema with TypeBox's own compiler, which neither coerces nor drops anything.
 * The result names the first fault of an object, in the words of `expected`.
 */
export function faultFinder<Schema extends TObject> (
  schema: Schema,
  expected: Record<keyof Schema['properties'], string>
): (value: object) => Fault | undefined {
  const compiled = TypeCompiler.Compile(schema)
  return (value) => {
    if (compiled.Check(value)) return undefined
    const errors = compiled.Errors(value)
    let error = errors.First() as ValueError
    // A misspelt field explains a missing one better than the other way round.
    if (error.type === ValueErrorType.ObjectRequiredProperty) {
      for (const other of errors) {
        if (other.type !== ValueErrorType.ObjectAdditionalProperties) continue
        error = other
        break
      }
    }
    const [field] = splitPointer(error.path) as [string]
    if (error.type === ValueErrorType.ObjectAdditionalProperties) {
      return { field, problem: `is an unknown field. The fields are ${Object.keys(expected).join(', ')}` }
    }
    const [, entry] = splitPointer(error.errors[0]?.First()?.path ?? error.path) as string[]
    const problem = `${error.value === undefined ? 'is required and ' : ''}must be ${expected[field]}`
    return { field, problem: entry === undefined ? problem : `${problem}; its entry ${quote(entry)} does not fit` }
  }
}

/** The count comes first, so that an oversize batch costs no work for each item. */
export function checkItems (items: unknown[], maxRequests: number, findFault: (item: Record<string, unknown>) => Fault | undefined): void {
  if (items.length > maxRequests) {
    throw new MultiplexError('BATCH_TOO_LARGE', `The batch has ${items.length} sub-requests, and "maxRequests" is ${maxRequests}. Split it`)
  }
  items.forEach((item, index) => {
    if (!isRecord(item)) throw new MultiplexError('INVALID_BATCH', `Sub-request at index ${index} must be an object`)
    const fault = findFault(item)
    if (fault !== undefined) throw invalidField(index, fault.field, fault.problem)
  })
}
