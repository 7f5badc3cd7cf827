// Reads the `refs` of a sub-request: JSON Pointers to targets, and the sources that fill them.
import { invalidField, quote } from '../../model/errors.js'
import { PLACEHOLDER } from '../../model/path.js'
import { splitPointer } from '../../model/pointer.js'
import type { Reference, Source, Target } from '../../model/sub-request.js'

const TARGETS = '/path, /body, /body/…, /params/<name>, /queryParams/<name> or /headers/<name>'
const SOURCES = '<id>#/body, <id>#/body/…, <id>#/headers/<name> or <id>#/statusCode'

/** Outer targets come first, so `/body` does not undo `/body/name`. */
export function parseRefs (refs: object, path: string, index: number): Reference[] {
  const placeholders = new Set(Array.from(path.matchAll(PLACEHOLDER), (match) => match[1]))
  const parsed = Object.entries(refs).map(([to, from]: [string, string]): Reference => {
    const target = parseTarget(to)
    if (target === undefined) throw invalidField(index, 'refs', `has the target ${quote(to)}. Use ${TARGETS}`)
    if (target.part === 'params' && !placeholders.has(target.name)) {
      throw invalidField(index, 'refs', `has the target ${quote(to)}, but the path has no ${quote(`{${target.name}}`)}`)
    }
    const source = parseSource(from)
    if (source === undefined) throw invalidField(index, 'refs', `has the source ${quote(from)}. Use ${SOURCES}`)
    return { target, source }
  })
  return parsed.sort((a, b) => depthOf(a.target) - depthOf(b.target))
}

function depthOf (target: Target): number {
  return target.part === 'body' ? target.keys.length : 0
}

function parseTarget (pointer: string): Target | undefined {
  const [part, ...keys] = splitPointer(pointer) ?? []
  const [name] = keys
  if (part === 'body') return { part, keys }
  if (part === 'path' && name === undefined) return { part }
  if (name === undefined || keys.length > 1) return undefined
  if (part === 'headers') return { part, name: name.toLowerCase() }
  return part === 'params' || part === 'queryParams' ? { part, name } : undefined
}

function parseSource (label: string): Source | undefined {
  const hash = label.indexOf('#')
  const keys = hash === -1 ? undefined : splitPointer(label.slice(hash + 1))
  if (keys === undefined) return undefined
  const id = label.slice(0, hash)
  const [part] = keys
  if (part === 'headers' && keys.length === 2) return { id, keys: keys.map((key) => key.toLowerCase()), label }
  return part === 'body' || (part === 'statusCode' && keys.length === 1) ? { id, keys, label } : undefined
}
