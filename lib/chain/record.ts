// Turns the calls that a function makes into the sub-requests of one batch.
import type { CallOptions } from '../../types/chain.js'
import type { ListSource, MultiplexSubRequest } from '../../types/wire.js'
import { CallWriter } from './call-writer.js'
import { fail, placeOf, placeholder, toPointer, type MapList, type Place, type Step } from './placeholder.js'

export const READ = /^(get|head)$/i
/** The names of other libraries for a query or a body. To skip one would send another request than was meant. */
const DATA_OPTIONS = ['queryParams', 'searchParams', 'search', 'qs', 'data', 'json', 'payload', 'form']
/** The scope of the index of a `.map`, which the server does not know. */
const NOWHERE = {}

type Recorder = (method: string, path: unknown, options?: CallOptions) => unknown

/** Runs the caller's function, and gives its calls and what it has returned. */
export function runRecording<Call> (
  record: (call: Call) => unknown, basePath = ''
): { steps: Step[], returned: unknown } {
  if (typeof basePath !== 'string') fail('"basePath" must be a string')
  // A document's `servers` may have a whole URL, and a batch goes to its own server.
  const prefix = basePath.replace(/^https?:\/\/[^/]*/, '').replace(/\/$/, '')
  const steps: Step[] = []
  const returned = record(createRecorder(steps, prefix) as Call)
  if (returned instanceof Promise) {
    returned.catch(() => {})
    fail('the function cannot be async, and its calls cannot be awaited. Return them, and await chain()')
  }
  checkParams(steps)
  // One call has nothing to be distinct from, and the server would refuse the field.
  for (const { sub } of steps) {
    if (!sub.forEach) sub.distinct = undefined
  }
  return { steps, returned }
}

/** Calls may share one `params` object. But on a write, `params` that no call uses were meant as its filter. */
function checkParams (steps: Step[]): void {
  const used = new Set(steps.flatMap((step) => step.namesInPath))
  for (const { sub, label, paramNames } of steps) {
    if (READ.test(`${sub.method}`) || paramNames.length === 0 || paramNames.some((name) => used.has(name))) continue
    fail(`${label} has no {placeholder} for its params. For a filter, use query`)
  }
}

/** Returns the `call` function, which adds to `steps`. */
function createRecorder (steps: Step[], prefix: string): Recorder {
  let scope: object = steps

  /** The source of a reference. It notes in `needs` what that depends on. */
  function sourceOf ({ step, keys, scope: home }: Place, needs: Set<Step>): string {
    if (home === NOWHERE) fail('a .map() has no index. Use a field of the element')
    if (home !== steps && home !== scope) fail('a value was used outside its .map() or its chain')
    if (step && keys.length === 0) fail('a call is no value. Use its body, headers or statusCode')
    for (const need of step ? [...step.needs, step] : []) needs.add(need)
    return `${step?.sub.id ?? ''}#${toPointer(keys)}`
  }

  /** Runs the callback once, on a placeholder for the element. What it does decides what the `.map` means. */
  const map: MapList = (list, each, isFlat) => {
    const [callsBefore, outer, inner] = [steps.length, scope, {}]
    scope = inner
    const made =
      placeOf(each(placeholder({ keys: [], scope, map }), placeholder({ keys: ['index'], scope: NOWHERE, map })))
    scope = outer
    const calls = steps.slice(callsBefore)

    const isField = calls.length === 0 && made?.scope === inner && !made.options && (isFlat || !made.isMany)
    if (isField) return placeholder(fieldOfEach(list, made, isFlat))

    if (outer !== steps) fail('a .map() cannot be inside a .map(). Call .map() on the result of the first')
    const [step] = calls
    const isOneCall = step !== undefined && calls.length === 1 && made?.step === step && made.keys.length === 0
    if (!isOneCall || isFlat) {
      fail('.map() must make one call and return it, or return a field. For a list, use .flatMap()')
    }
    step.sub.forEach = sourceOf(list, step.needs) as ListSource
    if (list.options) step.sub.refOptions = { ...step.sub.refOptions, '/forEach': list.options }
    return placeholder({ step, keys: ['results'], scope, map })
  }

  return (method, given, { params = {}, query = {}, headers, body, okStatus, distinct, ...others } = {}) => {
    for (const [name, value] of Object.entries(others)) {
      if (value !== undefined && DATA_OPTIONS.includes(name)) {
        fail(`"${name}" is no option of a call. Use params, query, headers or body`)
      }
    }
    const needs = new Set<Step>()
    const writer = new CallWriter((place) => sourceOf(place, needs))
    if (placeOf(given)) writer.refer(given, ['path'])
    else writer.writePath(prefix === '' ? `${given}` : `${prefix}/${`${given}`.replace(/^\//, '')}`, params)
    const queryParams = writer.writeQuery(query ?? {}, !READ.test(method))
    const ownHeaders = headers && writer.writeTexts(headers, 'headers')
    const filledBody = writer.refer(body, ['body'], null)

    const { path, refs, refOptions, namesInPath } = writer
    const sub = {
      id: `${steps.length}`,
      method,
      path,
      queryParams,
      headers: ownHeaders,
      body: filledBody,
      okStatus,
      distinct: distinct || undefined,
      refs,
      refOptions,
      omitBody: true
    } as MultiplexSubRequest
    const paramNames = Object.keys(placeOf(params) ? {} : params).filter((name) => params[name] !== undefined)
    const step = { sub, needs, label: `${method} ${path}`, namesInPath, paramNames }
    steps.push(step)
    return placeholder({ step, keys: [], scope, map })
  }
}

/** A `*` in the keys stands for each element. A list that has one already is flat. */
function fieldOfEach (list: Place, field: Place, isFlat: boolean): Place {
  const eachElement = list.isMany ? [] : ['*']
  const eachOfField = isFlat && !field.isMany ? ['*'] : []
  const keys = [...list.keys, ...eachElement, ...field.keys, ...eachOfField]
  // To JavaScript, no two objects of a parsed body are the same, so `unique` does nothing to a list that has fields.
  return { ...list, keys, isMany: true, options: field.keys.length === 0 && !isFlat ? list.options : undefined }
}
