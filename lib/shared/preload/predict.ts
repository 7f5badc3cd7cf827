// Works out the URLs of a step from the results that have arrived, as the server does from the same results.
// A wrong URL only makes a call wait, because a result is stored under the URL that the server names.
import type { MultiplexSubRequest, RefOptions } from '../../../types/wire.js'
import type { Preloaded } from './preloading.js'
import { encodeSegment } from '../http/segment.js'
import { targetOf } from '../http/target.js'

type Holder = Record<string, unknown>

/** A result in the shape that a reference reads. Its body is parsed on first use. */
export function viewOf ({ statusCode, headers, body }: Preloaded): Holder {
  let parsed: unknown
  return {
    statusCode,
    headers,
    get body () {
      parsed ??= /json/.test(`${headers['content-type']}`) ? JSON.parse(textOf(body)) : textOf(body)
      return parsed
    }
  }
}

export function textOf (body: Preloaded['body']): string {
  return typeof body === 'string' ? body : new TextDecoder().decode(body)
}

/** `views` has the results by their ids. */
export function lookUp (source: string, views: Holder, element?: unknown): unknown {
  const [id = '', ...keys] = source.replace('#', '').split('/')
  return walk(id === '' ? element : views[id], keys.map(unescaped))
}

function unescaped (key: string): string {
  return key.replaceAll('~1', '/').replaceAll('~0', '~')
}

function walk (value: unknown, [key, ...rest]: string[]): unknown {
  if (key === undefined) return value
  if (key !== '*' || !Array.isArray(value)) return walk(Object(value)[key], rest)
  return value.flatMap((item) => {
    const found = walk(item, rest)
    return found === undefined || found === null ? [] : rest.includes('*') ? found : [found]
  })
}

export function withoutDuplicates (list: unknown[]): unknown[] {
  return [...new Map(list.map((item) => [JSON.stringify(item), item])).values()]
}

/** Throws where the server would send nothing. */
export function predictUrl (sub: MultiplexSubRequest, views: Holder, element?: unknown): string {
  let { path } = sub
  const query: Holder = { ...sub.queryParams }
  for (const [target, source] of Object.entries({ ...sub.refs })) {
    const [, part, name = '', ...keys] = target.split('/').map(unescaped)
    const options: RefOptions = Object(sub.refOptions)[target] ?? {}
    const found = lookUp(`${source}`, views, element)
    const value = options.unique ? withoutDuplicates(found as unknown[]) : found
    const joined = options.join === undefined ? value : [value].flat().join(options.join)
    if (found === undefined || (options.as === undefined && `${joined ?? ''}` === '' && value !== '')) {
      throw new TypeError(source)
    }
    const text = options.as ? JSON.stringify(joined) : joined

    if (part === 'path') path = `${text}`
    if (part === 'params') path = path.replaceAll(`{${name}}`, encodeSegment(`${text}`, options))
    if (part === 'queryParams') query[name] = keys.length > 0 ? setInJson(`${query[name]}`, keys, joined) : text
  }
  return targetOf(path, query as MultiplexSubRequest['queryParams'])
}

function setInJson (json: string, keys: string[], value: unknown): string {
  const root: unknown = JSON.parse(json)
  Object(walk(root, keys.slice(0, -1)))[`${keys.at(-1)}`] = value
  return JSON.stringify(root)
}
