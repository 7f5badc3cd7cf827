// Reads the `refs` of a sub-request: JSON Pointers to targets, and the sources that fill them.
import type { MultiplexSubRequest } from '../../../../types/wire.js'
import { invalidField, quote } from '../../../shared/batch/errors.js'
import { INDEX } from '../../../shared/json/json.js'
import { PLACEHOLDER } from '../../../shared/http/path.js'
import { splitPointer } from '../pointer.js'
import type { Reference, Source, Target } from '../../../shared/batch/sub-request.js'

const TARGETS = '/path, /body, /body/…, /params/<name>, /queryParams/<name> or /headers/<name>'
const SOURCES = '<id>#/body, <id>#/body/…, <id>#/headers/<name> or <id>#/statusCode'
const LISTS = '<id>#/body, <id>#/body/… or <id>#/results'

/** Outer targets come first, so `/body` does not undo `/body/name`. */
export function parseRefs (item: MultiplexSubRequest, index: number): Reference[] {
  const { path } = item
  const refs = item.refs ?? {}
  const hasForEach = typeof item.forEach === 'string'
  const refOptions = new Map(Object.entries(item.refOptions ?? {}))
  for (const to of refOptions.keys()) {
    if (Object.hasOwn(refs, to) || (to === '/forEach' && hasForEach)) continue
    throw invalidField(index, 'refOptions', `has ${quote(to)}, which is no target in "refs"`)
  }
  const placeholders = new Set(Array.from(path.matchAll(PLACEHOLDER), (match) => match[1]))
  const parsed = Object.entries(refs).map(([to, given]): Reference => {
    const [from, options] = [String(given), refOptions.get(to)]
    const target = parseTarget(to, options?.as === 'json')
    if (target === undefined) throw invalidField(index, 'refs', `has the target ${quote(to)}. Use ${TARGETS}`)
    if (target.part === 'params' && !placeholders.has(target.name)) {
      throw invalidField(index, 'refs', `has the target ${quote(to)}, but the path has no ${quote(`{${target.name}}`)}`)
    }
    const source = hasForEach && from.startsWith('#') ? parseElement(from) : parseSource(from)
    if (source === undefined) throw invalidField(index, 'refs', `has the source ${quote(from)}. Use ${SOURCES}`)
    return { target, source, options }
  })
  return parsed.sort((a, b) => depthOf(a.target) - depthOf(b.target))
}

export function parseList ({ forEach, refOptions }: MultiplexSubRequest, index: number): Source {
  const label = String(forEach)
  const source = split(label)
  const [part] = source === undefined ? [] : withinElement(source.keys)
  const { unique, ...others } = refOptions?.['/forEach'] ?? {}
  if (Object.keys(others).length > 0 || (unique === true && part !== 'body')) {
    throw invalidField(index, 'refOptions', 'can give "/forEach" only "unique", and only for a list in a body')
  }
  if (source !== undefined && (part === 'body' || source.keys.join('/') === 'results')) return { ...source, unique }
  throw invalidField(index, 'forEach', `is ${quote(label)}. Use ${LISTS}`)
}

function depthOf (target: Target): number {
  return target.part === 'body' ? target.keys.length : 0
}

/** With `isJson`, it may be a place inside the JSON that a query parameter or a header has. */
function parseTarget (pointer: string, isJson: boolean): Target | undefined {
  const [part, ...keys] = splitPointer(pointer) ?? []
  const [name] = keys
  if (part === 'body') return { part, keys }
  if (part === 'path' && name === undefined) return { part }
  const inside = keys.length > 1 ? keys.slice(1) : undefined
  if (name === undefined || (inside !== undefined && (!isJson || part === 'params'))) return undefined
  if (part === 'headers') return { part, name: name.toLowerCase(), keys: inside }
  return part === 'params' || part === 'queryParams' ? { part, name, keys: inside } : undefined
}

function parseSource (label: string): Source | undefined {
  const source = split(label)
  if (source === undefined) return undefined
  const [part, ...rest] = withinElement(source.keys)
  if (part === 'headers') return rest.length === 1 ? source : undefined
  return part === 'body' || (part === 'statusCode' && rest.length === 0) ? source : undefined
}

/** `#` is the element, and `#/…` a part of it. */
function parseElement (label: string): Source | undefined {
  const keys = label === '#' ? [] : splitPointer(label.slice(1))
  return keys && { id: undefined, keys, label }
}

function split (label: string): Source | undefined {
  const hash = label.indexOf('#')
  const keys = hash === -1 ? undefined : splitPointer(label.slice(hash + 1))
  return keys && { id: label.slice(0, hash), keys, label }
}

/** A pointer may go through one result of a `forEach` or each, as in `/results/0/body`. */
function withinElement (keys: readonly string[]): readonly string[] {
  return keys[0] === 'results' && (keys[1] === '*' || INDEX.test(String(keys[1]))) ? keys.slice(2) : keys
}
