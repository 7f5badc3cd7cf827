import { PLACEHOLDER } from '../path.js'
import { splitPointer } from '../pointer.js'
import { invalidField, quote } from '../errors.js'
import type { Reference } from '../sub-request.js'

/** How many keys follow each first key; `undefined` is any number. */
const TARGETS = new Map([['path', 0], ['body', undefined], ['params', 1], ['queryParams', 1], ['headers', 1]])
const SOURCES = new Map([['statusCode', 0], ['body', undefined], ['headers', 1]])

/** Reads the `refs` of a sub-request. Outer targets come first, so `/body` does not undo `/body/name`. */
export function parseRefs (refs: object, path: string, index: number): Reference[] {
  const placeholders = new Set(Array.from(path.matchAll(PLACEHOLDER), (match) => match[1]))
  return Object.entries(refs).map(([to, from]: [string, string]): Reference => {
    const target = keysOf(to, TARGETS) as Reference['target'] | undefined
    if (target === undefined) {
      throw invalidField(index, 'refs', `has the target ${quote(to)}. Use /path, /body, /body/…, /params/<name>, /queryParams/<name> or /headers/<name>`)
    }
    if (target[0] === 'params' && !placeholders.has(target[1])) {
      throw invalidField(index, 'refs', `has the target ${quote(to)}, but the path has no ${quote(`{${target[1]}}`)}`)
    }
    const hash = from.indexOf('#')
    const source = hash === -1 ? undefined : keysOf(from.slice(hash + 1), SOURCES) as Reference['source'] | undefined
    if (source === undefined) {
      throw invalidField(index, 'refs', `has the source ${quote(from)}. Use <id>#/body, <id>#/body/…, <id>#/headers/<name> or <id>#/statusCode`)
    }
    return { target, id: from.slice(0, hash), source, label: from, suffix: '' }
  }).sort((a, b) => a.target.length - b.target.length)
}

function keysOf (pointer: string, shapes: Map<string, number | undefined>): string[] | undefined {
  const [part = '', ...keys] = splitPointer(pointer) ?? []
  if (!shapes.has(part) || keys.length !== (shapes.get(part) ?? keys.length)) return undefined
  return [part, ...part === 'headers' ? keys.map((name) => name.toLowerCase()) : keys]
}
