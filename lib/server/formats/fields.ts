// Field names are read in any letter case, as C# and PowerShell write them. They get their proper spelling
// before any hook sees the batch, so a hook that checks `path` cannot be passed by with `PATH`.
import { invalidBatch, quote } from '../../shared/batch/errors.js'
import { isRecord } from '../../shared/json/json.js'

/** Makes a function that respells the known fields of an object, in place. `index` is for a sub-request. */
export function fieldSpeller (fields: readonly string[]): (value: unknown, index?: number) => unknown {
  const proper = new Set(fields)
  const byLowerCase = new Map(fields.map((field) => [field.toLowerCase(), field]))
  const isProper = (name: string): boolean => proper.has(name)

  return (value, index) => {
    if (!isRecord(value) || Object.keys(value).every(isProper)) return value
    for (const name of Object.keys(value)) {
      const field = byLowerCase.get(name.toLowerCase()) ?? name
      if (field === name) continue
      if (Object.hasOwn(value, field)) {
        const where = index === undefined ? 'The batch' : `Sub-request at index ${index}`
        throw invalidBatch(`${where}: ${quote(field)} is given twice, in different letter cases. Keep one`)
      }
      value[field] = value[name]
      delete value[name]
    }
    return value
  }
}
