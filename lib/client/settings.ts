// The options of one client, checked and with their defaults. They never change.
import type { MultiplexFetchOptions } from '../../types/client.js'
import { FetchOption } from './fetch-option.js'

const ORDERS = ['parallel', 'sequential', 'writes-before-reads']

type DefaultedOption = 'maxRequests' | 'maxBytes' | 'allowHeaders' | 'shouldBatch' | 'fetch'

export interface ClientSettings extends Readonly<
  Required<Pick<MultiplexFetchOptions, DefaultedOption>> & Omit<MultiplexFetchOptions, DefaultedOption | 'endpoint'>
> {
  readonly endpoint: URL
  readonly fetchOption: FetchOption
  /** Whether the `fetch` option may change a request without the client knowing. */
  readonly hasWrapper: boolean
  /** Whether calls have to keep an order among batches too. */
  readonly isOrdered: boolean
  readonly inBrowser: boolean
  /** Whether a browser holds the endpoint to CORS. */
  readonly isCrossOrigin: boolean
  /** React Native's fetch classes know only whole bodies, and only text reliably. */
  readonly hasStreams: boolean
}

export function resolveSettings (options: MultiplexFetchOptions): ClientSettings {
  const {
    endpoint = '/multiplex', maxRequests = 100, maxBytes = 2 ** 20, allowHeaders = [], shouldBatch = () => true
  } = options
  const page: string | undefined = globalThis.location?.href
  const hasStreams = 'body' in Response.prototype

  const check = (holds: boolean, name: keyof MultiplexFetchOptions, expected: string): void => {
    if (!holds) throw new TypeError(`fastify-multiplex: option "${name}" must be ${expected}; got ${options[name]}`)
  }
  check(page !== undefined || isHttp(endpoint), 'endpoint', 'an absolute URL outside a browser')
  check((options.windowMs ?? 0) >= 0, 'windowMs', '0 or more')
  check(maxRequests >= 1, 'maxRequests', '1 or more')
  check(maxBytes >= 1, 'maxBytes', '1 or more')
  check(ORDERS.includes(options.order ?? 'parallel'), 'order', `one of ${ORDERS.join(', ')}`)
  const areNames = Array.isArray(allowHeaders) && allowHeaders.every((name) => typeof name === 'string')
  check(areNames || allowHeaders === '*', 'allowHeaders', '"*" or an array of header names')
  check(typeof (options.frames ?? true) === 'boolean', 'frames', 'true or false')
  check(typeof shouldBatch === 'function', 'shouldBatch', 'a function')
  check(options.fetch === undefined || typeof options.fetch === 'function', 'fetch', 'a function')
  check(options.onCall === undefined || typeof options.onCall === 'function', 'onCall', 'a function')

  const fetchOption = new FetchOption(options.fetch)
  const url = new URL(endpoint, page)
  // React Native may have a `location`, but it has no page.
  const inBrowser = hasStreams && page !== undefined
  return {
    ...options,
    endpoint: url,
    maxRequests,
    maxBytes,
    allowHeaders,
    shouldBatch,
    fetch: fetchOption.fetch,
    fetchOption,
    hasWrapper: options.fetch !== undefined && options.fetch !== globalThis.fetch,
    isOrdered: (options.order ?? 'parallel') !== 'parallel',
    inBrowser,
    isCrossOrigin: inBrowser && url.origin !== location.origin,
    hasStreams
  }
}

export function isHttp (url: string | URL): boolean {
  return /^https?:/i.test(String(url))
}
