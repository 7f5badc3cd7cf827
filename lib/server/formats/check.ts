import type { TObject } from '@sinclair/typebox'
import type { ValueError, ValueErrorIterator } from '@sinclair/typebox/compiler'
import { splitPointer } from './pointer.js'
import { MultiplexError, invalidBatch, invalidField, quote } from '../../shared/batch/errors.js'
import { isRecord, type Container } from '../../shared/json/json.js'
import { TypeCompiler, ValueErrorType } from './typebox.js'

const TOO_LONG = [ValueErrorType.StringMaxLength, ValueErrorType.ArrayMaxItems]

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
    const error = compiled.Check(value) ? undefined : mostTelling(compiled.Errors(value))
    if (error === undefined) return undefined
    const [field = ''] = keysIn(error)
    if (error.type === ValueErrorType.ObjectAdditionalProperties) {
      return { field, problem: `is an unknown field. The fields are ${Object.keys(expected).join(', ')}` }
    }
    // An optional field is a union with null, and the error of its first branch says more.
    const inner = error.errors[0]?.First() ?? error
    if (TOO_LONG.includes(inner.type)) {
      return { field, problem: `is too long. Its limit is ${inner.schema.maxLength ?? inner.schema.maxItems}` }
    }
    const [, entry] = keysIn(inner)
    const problem = `${error.value === undefined ? 'is required and ' : ''}must be ${expected[field]}`
    return { field, problem: entry === undefined ? problem : `${problem}; its entry ${quote(entry)} does not fit` }
  }
}

function keysIn ({ path }: ValueError): string[] {
  // TypeBox writes only well-formed pointers.
  return splitPointer(path) as string[]
}

/** The first error, except that a misspelt field explains a missing one better than the other way round. */
function mostTelling (errors: ValueErrorIterator): ValueError | undefined {
  const first = errors.First()
  if (first?.type !== ValueErrorType.ObjectRequiredProperty) return first
  for (const other of errors) {
    if (other.type === ValueErrorType.ObjectAdditionalProperties) return other
  }
  return first
}

/** The count comes first, so that an oversize batch costs no work for each item. */
export function checkItems (
  items: unknown[], maxRequests: number, findFault: (item: Container) => Fault | undefined
): void {
  if (items.length > maxRequests) {
    const message = `The batch has ${items.length} sub-requests, and "maxRequests" is ${maxRequests}. Split it`
    throw new MultiplexError('BATCH_TOO_LARGE', message)
  }
  items.forEach((item, index) => {
    if (!isRecord(item)) throw invalidBatch(`Sub-request at index ${index} must be an object`)
    const fault = findFault(item)
    if (fault !== undefined) throw invalidField(index, fault.field, fault.problem)
  })
}
