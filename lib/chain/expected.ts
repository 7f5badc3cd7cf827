// One recorded read of a preload, and which of the page's calls its results can answer.
import type { BatchOptions } from '../../types/client.js'
import type { MultiplexSubRequest } from '../../types/wire.js'
import type { Preloaded } from '../model/preloading.js'

/** A call does not inherit these from its batch. */
const OWN = /^(accept$|accept-version|cache-control|if-|odata-|prefer|range)/
/** These differ from call to call, or describe a body that a read lacks. */
const MEANINGLESS = /^(trace(parent|state)|sentry-trace|baggage|x-(request|correlation)-id|content-type)$/
/** A "{", as a URL writes it. */
const PLACEHOLDER_START = '%7B'

export class Expected {
  readonly sub: MultiplexSubRequest
  readonly #headers: Headers
  readonly #credentials: string
  readonly #targets: string[]

  constructor (sub: MultiplexSubRequest, { headers, credentials = 'same-origin' }: BatchOptions) {
    const own = Object.entries(sub.headers ?? {}).filter(([, value]) => value !== undefined)
    this.#headers = new Headers(headers)
    for (const [name, value] of own) this.#headers.set(name, value)
    if (!this.#headers.has('accept')) this.#headers.set('accept', '*/*')
    const ownNames = own.map(([name]) => name.toLowerCase())
    const sent = [...this.#headers].filter(([name]) => OWN.test(name) || ownNames.includes(name))
    this.sub = { ...sub, headers: Object.fromEntries(sent), omitBody: false }
    this.#credentials = credentials
    this.#targets = Object.keys({ ...sub.refs })
  }

  /** Where a result of it came from, as `plainUrl` writes it. It is empty where an older server has not said. */
  urlOf ({ requestPath = this.sub.path, queryParams }: Preloaded): string {
    return !queryParams && this.#fills('/query') ? '' : plainUrl(requestPath, queryParams ?? this.sub.queryParams)
  }

  /** Whether a result of it that is still to come may be for this call. */
  mayAnswer (request: Request): boolean {
    const { path, queryParams } = this.sub
    if (!this.suits(request)) return false
    if (this.#fills('/path')) return true
    const url = plainUrl(request.url)
    if (this.#targets.length === 0) return url === plainUrl(path, queryParams)
    const [wanted, segments] = [segmentsOf(url), segmentsOf(plainUrl(path))]
    return wanted.length === segments.length &&
      segments.every((segment, place) => segment === wanted[place] || segment.includes(PLACEHOLDER_START))
  }

  /** Whether the call agrees with it in all but the URL. */
  suits ({ method, headers, credentials = 'same-origin', cache = 'default' }: Request, result?: Preloaded): boolean {
    const isSame = (name: string): boolean => {
      const [wanted, sent] = [headers.get(name), this.#headers.get(name)]
      if (name !== 'accept' || sent !== '*/*') return wanted === sent || MEANINGLESS.test(name)
      return !wanted || wanted === sent || (wanted.startsWith('application/json') && (!result || isPlainJson(result)))
    }
    return method === this.sub.method?.toUpperCase() && credentials === this.#credentials && cache === 'default' &&
      !this.#fills('/headers') && [...headers.keys(), ...this.#headers.keys()].every(isSame)
  }

  #fills (part: string): boolean {
    return this.#targets.some((target) => target.startsWith(part))
  }
}

/** The path and query, written in one way whichever characters the caller chose to encode. */
export function plainUrl (given: string, query?: MultiplexSubRequest['queryParams']): string {
  const { pathname, searchParams } = new URL(given.replace(/^(https?:\/\/[^/]*)?\/?/, 'http://host/'))
  for (const [name, values] of Object.entries(query ?? {})) {
    for (const value of [values ?? []].flat()) searchParams.append(name, `${value}`)
  }
  return `${decoded(pathname)}?${searchParams}`
}

/** Only those characters that mean the same either way, such as the "@" of an address. */
function decoded (path: string): string {
  return path.replace(/%(2[46BC]|3[AD]|40)/gi, decodeURIComponent)
}

function segmentsOf (url: string): string[] {
  return url.replace(/\?.*/, '').split('/')
}

/** Libraries ask for JSON by name, and a route that has only JSON gives them the same. */
function isPlainJson ({ headers }: Preloaded): boolean {
  return /^application\/json/.test(`${headers['content-type']}`) && !/accept(?!-)|\*/i.test(`${headers.vary}`)
}
