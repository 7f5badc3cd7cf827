// One read of a preload: what it is sent with, and which of the page's calls would get the same response.
import type { BatchOptions } from '../../../types/client.js'
import type { MultiplexSubRequest } from '../../../types/wire.js'
import type { Preloaded } from './preloading.js'

/** A call does not inherit these from its batch. */
const NOT_INHERITED = /^(accept$|accept-version|cache-control|if-|odata-|prefer|range)/
/** These differ from call to call, or describe a body that a read lacks. */
export const MEANINGLESS = /trace|^(baggage|b3|newrelic|content-type)$|^x-(b3|datadog)-|(request|correlation)-id$/

export type PreloadInit = BatchOptions & Pick<RequestInit, 'cache'>

/** On a server, one client may call for many users, and the response of one says nothing about that of another. */
export function userOf (headers: Headers): string {
  return `${headers.get('authorization')} ${headers.get('cookie')}`
}

export class ExpectedRead {
  readonly sub: MultiplexSubRequest
  readonly user: string
  readonly #headers: Headers
  readonly #settings: Record<string, string | undefined>
  /** A header that a reference fills. Its value is not known here, so no call matches. */
  readonly #filledHeader: string | undefined

  constructor (sub: MultiplexSubRequest, { headers, credentials = 'same-origin', cache = 'default' }: PreloadInit) {
    const own = Object.entries(sub.headers ?? {}).filter(([, value]) => value !== undefined)
    this.#headers = new Headers(headers)
    for (const [name, value] of own) this.#headers.set(name, value)
    if (!this.#headers.has('accept')) this.#headers.set('accept', '*/*')
    const ownNames = own.map(([name]) => name.toLowerCase())
    const sent = [...this.#headers].filter(([name]) => NOT_INHERITED.test(name) || ownNames.includes(name))
    this.sub = { ...sub, headers: Object.fromEntries(sent), omitBody: false }
    this.user = userOf(this.#headers)
    this.#settings = { method: sub.method?.toUpperCase(), credentials, cache }
    this.#filledHeader = Object.keys({ ...sub.refs }).find((target) => target.startsWith('/headers/'))?.split('/')[2]
  }

  /** The setting or header in which a call differs from it. `result` is left out while that is still to come. */
  differenceTo (request: Request, result?: Preloaded): string | undefined {
    const { method, headers, credentials = 'same-origin', cache = 'default' } = request
    const setting = Object.entries({ method, credentials, cache }).find(([name, own]) => own !== this.#settings[name])
    const names = [...headers.keys(), ...this.#headers.keys()]
    return setting?.[0] ?? this.#filledHeader ?? names.find((name) => !this.#agrees(name, headers.get(name), result))
  }

  #agrees (name: string, wanted: string | null, result: Preloaded | undefined): boolean {
    const sent = this.#headers.get(name)
    if (wanted === sent || MEANINGLESS.test(name)) return true
    if (name !== 'accept' || sent !== '*/*') return false
    // Libraries ask for JSON by name, and a route that has only JSON gives them the same.
    return !wanted || (wanted.startsWith('application/json') && (!result || isPlainJson(result)))
  }
}

function isPlainJson ({ headers }: Preloaded): boolean {
  return /^application\/json/.test(`${headers['content-type']}`) && !/accept(?!-)|\*/i.test(`${headers.vary}`)
}
