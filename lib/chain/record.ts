// Turns the calls that a function makes into the sub-requests of one batch.
import type { CallOptions } from '../../types/chain.js'
import type { ListSource, MultiplexSubRequest } from '../../types/wire.js'
import { fail, placeOf, replaceStandIns, standIn, type MapList, type Place, type Step } from './stand-in.js'

export const READ = /^(get|head)$/i
const PLACEHOLDER = /\{([\w-]+)\}/g
/** The names of other libraries for a query or a body. To skip one would send another request than was meant. */
const DATA_OPTIONS = ['queryParams', 'searchParams', 'search', 'qs', 'data', 'json', 'payload', 'form']
/** The scope of the index of a `.map`, which the server does not know. */
const NOWHERE = {}

/** Runs the caller's function, and gives its calls and what it has returned. */
export function runRecording<Call> (record: (call: Call) => unknown): { steps: Step[], returned: unknown } {
  const steps: Step[] = []
  const returned = record(createRecorder(steps) as Call)
  if (returned instanceof Promise) {
    returned.catch(() => {})
    fail('the function cannot be async, and its calls cannot be awaited. Return them, and await chain()')
  }
  checkParams(steps)
  return { steps, returned }
}

/** Calls may share one `params` object. But on a write, `params` that no call uses were meant as its filter. */
function checkParams (steps: Step[]): void {
  const used = new Set(steps.flatMap((step) => step.placeholders))
  for (const { sub, label, paramNames } of steps) {
    if (READ.test(`${sub.method}`) || paramNames.length === 0 || paramNames.some((name) => used.has(name))) continue
    fail(`${label} has no {placeholder} for its params. For a filter, use query`)
  }
}

/** Returns the `call` function, which adds to `steps`. */
function createRecorder (steps: Step[]): (method: string, path: unknown, options?: CallOptions) => unknown {
  let scope: object = steps

  /** The source of a reference. It notes in `needs` what that depends on. */
  function sourceOf ({ step, keys, scope: home }: Place, needs: Set<Step>): string {
    if (home === NOWHERE) fail('a .map() has no index. Use a field of the element')
    if (home !== steps && home !== scope) fail('a value was used outside its .map() or its chain')
    if (step && keys.length === 0) fail('a call is no value. Use its body, headers or statusCode')
    for (const need of step ? [...step.needs, step] : []) needs.add(need)
    return `${step?.sub.id ?? ''}#${toPointer(keys)}`
  }

  const map: MapList = (list, each, isFlat) => {
    const [count, outer, inner] = [steps.length, scope, {}]
    scope = inner
    const made = placeOf(each(standIn({ keys: [], scope }, map), standIn({ keys: ['index'], scope: NOWHERE }, map)))
    scope = outer

    if (steps.length === count && made?.scope === inner && (isFlat || !made.isMany)) {
      const keys = [...list.keys, ...list.isMany ? [] : ['*'], ...made.keys, ...isFlat && !made.isMany ? ['*'] : []]
      return standIn({ ...list, keys, isMany: true }, map)
    }
    if (outer !== steps) fail('a .map() cannot be inside a .map(). Call .map() on the result of the first')
    const step = made?.step
    if (!step || isFlat || made.keys.length > 0 || steps.length !== count + 1 || step !== steps[count]) {
      fail('.map() must make one call and return it, or return a field. For a list, use .flatMap()')
    }
    step.sub.forEach = sourceOf(list, step.needs) as ListSource
    return standIn({ step, keys: ['results'], scope }, map)
  }

  return (method, given, { params = {}, query = {}, headers, body, okStatus, distinct, ...others } = {}) => {
    for (const [name, value] of Object.entries(others)) {
      if (value !== undefined && DATA_OPTIONS.includes(name)) {
        fail(`"${name}" is no option of a call. Use params, query, headers or body`)
      }
    }
    const needs = new Set<Step>()
    const refs: Record<string, string> = {}
    /** Leaves `blank` wherever a reference will fill in. */
    const refer = (value: unknown, keys: string[], blank?: unknown): unknown =>
      replaceStandIns(value, keys, (place, at) => {
        refs[toPointer(at)] = sourceOf(place, needs)
        return blank
      })
    const segment = (name: string, value: unknown): string =>
      `${placeOf(value) ? refer(value, ['params', name], `{${name}}`) : encodeURIComponent(`${value}`)}`

    const template = `${refer(given, ['path'], '')}`
    let path = template.replace(PLACEHOLDER, (placeholder, name: string) =>
      (params[name] ?? '') === '' ? fail(`params has no value for ${placeholder}`) : segment(name, params[name]))
    const placeholders = Array.from(template.matchAll(PLACEHOLDER), ([, name]) => `${name}`)
    const paramNames = Object.keys(placeOf(params) ? {} : params).filter((name) => params[name] !== undefined)

    const addToPath = (name: string, value: unknown): void => {
      if (refs['/path']) fail('a future path takes no list in query')
      path += `${path.includes('?') ? '&' : '?'}${encodeURIComponent(name)}=${segment(`$${path.length}`, value)}`
    }
    const queryParams: Record<string, unknown> = {}
    if (Symbol.iterator in Object(query)) {
      for (const [name, value] of new URLSearchParams(query as URLSearchParams)) addToPath(name, value)
    } else {
      for (const [name, values] of Object.entries(query)) {
        const isList = Array.isArray(values)
        if (isList && values.length === 0 && !READ.test(method)) {
          fail(`"${name}" is an empty list, so ${method} ${path} would lose that filter`)
        }
        // A reference cannot fill one entry of a list in `queryParams`, but it can fill a placeholder.
        if (isList && values.some(placeOf)) values.forEach((value) => addToPath(name, value))
        else queryParams[name] = values
      }
    }

    const sub = {
      id: `${steps.length}`,
      method,
      path,
      queryParams: refer(queryParams, ['queryParams']),
      headers: refer(headers, ['headers']),
      body: refer(body, ['body'], null),
      okStatus,
      distinct: distinct || undefined,
      refs,
      omitBody: true
    } as MultiplexSubRequest
    const step = { sub, needs, label: `${method} ${path}`, placeholders, paramNames }
    steps.push(step)
    return standIn({ step, keys: [], scope }, map)
  }
}

function toPointer (keys: readonly string[]): string {
  return keys.map((key) => `/${key.replaceAll('~', '~0').replaceAll('/', '~1')}`).join('')
}
