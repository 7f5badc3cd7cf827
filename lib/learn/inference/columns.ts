// The values in JSON responses, by their path.
import { attempt } from '../../shared/preload/attempt.js'

/** No URL and no batch has room for a longer list. */
const MAX_ELEMENTS = 500
const MAX_DEPTH = 8
const MAX_PATHS = 1000
/** Other keys are likely to be data, as in an object of users by their address. A colon is for `hydra:member`. */
const FIELD_NAME = /^[a-z_$@]([a-z_$-]|:[a-z])*(\d[a-z_]*)?$/i

/** All strings and numbers at one path. */
export interface Column {
  /** The explanation, such as `7/items/0/id`. */
  readonly key: string
  readonly distinct: Set<string>
  /** Its values with commas, with duplicates and without. */
  readonly all: string
  readonly unique: string
  /** When the first of its responses ended. */
  readonly end: number
}

export type Paths = Map<string, string[]>

/** Each element of an array is at `*`, and the first also at `0`. */
export function pathsIn (json: string | undefined): Paths {
  const paths: Paths = new Map()
  function walk (value: unknown, path: string, depth: number): void {
    if (typeof value === 'string' || typeof value === 'number') {
      if (!paths.has(path) && paths.size < MAX_PATHS) paths.set(path, [])
      paths.get(path)?.push(`${value}`)
    } else if (depth < MAX_DEPTH && Array.isArray(value)) {
      for (const item of value.length <= MAX_ELEMENTS ? value : []) walk(item, `${path}/*`, depth + 1)
      walk(value[0], `${path}/0`, depth + 1)
    } else if (depth < MAX_DEPTH) {
      for (const [key, member] of Object.entries(value ?? {})) {
        if (FIELD_NAME.test(key)) walk(member, `${path}/${key}`, depth + 1)
      }
    }
  }
  walk(attempt(() => JSON.parse(`${json}`)), '', 0)
  return paths
}

/** For the responses of one rule. */
export function columnsOf (ruleId: number, responses: Paths[], end: number): Column[] {
  const names = new Set(responses.flatMap((paths) => [...paths.keys()]))
  return Array.from(names, (path) => {
    const values = responses.flatMap((paths) => paths.get(path) ?? [])
    const distinct = new Set(values)
    return { key: ruleId + path, distinct, all: `${values}`, unique: `${[...distinct]}`, end }
  })
}
