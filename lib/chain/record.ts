// Turns the calls that a function makes into the sub-requests of one batch.
import type { CallOptions } from '../../types/chain.js'
import type { ListSource, MultiplexSubRequest } from '../../types/wire.js'
import { fail, placeOf, replaceStandIns, standIn, type Place, type Step } from './stand-in.js'

const PLACEHOLDER = /\{([\w-]+)\}/g

/** Returns the `call` function, which adds to `steps`. */
export function createRecorder (steps: Step[]): (method: string, path: unknown, options?: CallOptions) => unknown {
  let scope: object = steps

  /** The source of a reference. It notes in `needs` what that depends on. */
  function sourceOf ({ step, keys, scope: home }: Place, needs: Set<Step>): string {
    if (home !== steps && home !== scope) fail('a value was used outside its .map() or its chain')
    if (step && keys.length === 0) fail('a call is no value. Use its body, headers or statusCode')
    for (const need of step ? [...step.needs, step] : []) needs.add(need)
    return `${step?.sub.id ?? ''}#${toPointer(keys)}`
  }

  function map (list: Place, each: (item: unknown) => unknown): unknown {
    if (scope !== steps) fail('a .map() cannot be inside a .map(). Call .map() on the result of the first')
    const count = steps.length
    scope = {}
    const { step, keys } = placeOf(each(standIn({ keys: [], scope }, map))) ?? {}
    scope = steps
    if (!step || keys?.length || steps.length !== count + 1 || step !== steps[count]) {
      fail('.map() must make one call and return it. For more, call .map() on its result')
    }
    step.sub.forEach = sourceOf(list, step.needs) as ListSource
    return standIn({ step, keys: ['results'], scope }, map)
  }

  return (method, given, { params = {}, query = {}, headers, body, okStatus } = {}) => {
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

    let path = `${refer(given, ['path'], '')}`.replace(PLACEHOLDER, (placeholder, name: string) =>
      (params[name] ?? '') === '' ? fail(`params has no value for ${placeholder}`) : segment(name, params[name]))
    const queryParams = { ...query }
    for (const [name, values] of Object.entries(query)) {
      if (!Array.isArray(values) || !values.some(placeOf)) continue
      // A reference cannot fill one entry of a list in `queryParams`, but it can fill a placeholder.
      for (const value of values) {
        path += `${path.includes('?') ? '&' : '?'}${encodeURIComponent(name)}=${segment(`$${path.length}`, value)}`
      }
      delete queryParams[name]
    }

    const sub = {
      id: `${steps.length}`,
      method,
      path,
      queryParams: refer(queryParams, ['queryParams']),
      headers: refer(headers, ['headers']),
      body: refer(body, ['body'], null),
      okStatus,
      refs,
      omitBody: true
    } as MultiplexSubRequest
    const step = { sub, needs, label: `${method} ${path}` }
    steps.push(step)
    return standIn({ step, keys: [], scope }, map)
  }
}

function toPointer (keys: readonly string[]): string {
  return keys.map((key) => `/${key.replaceAll('~', '~0').replaceAll('/', '~1')}`).join('')
}
