// The options of one client, checked and with their defaults. They never change.
import type { MultiplexFetchOptions } from '../../types/client.js'

type WithDefault = 'maxRequests' | 'maxBytes' | 'allowHeaders' | 'shouldBatch' | 'fetch'

export interface Settings extends Readonly<
  Required<Pick<MultiplexFetchOptions, WithDefault>> & Omit<MultiplexFetchOptions, WithDefault | 'endpoint'>
> {
  readonly endpoint: URL
  /** Whether calls have to keep an order among batches too. */
  readonly isOrdered: boolean
  readonly inBrowser: boolean
  /** Whether a browser holds the endpoint to CORS. */
  readonly isCrossOrigin: boolean
  /** React Native's fetch classes know only whole bodies, and only text reliably. */
  readonly hasStreams: boolean
}

export function resolveSettings (options: MultiplexFetchOptions): Settings {
  // The global is read now, so that the client may replace it.
  const {
    endpoint = '/multiplex', maxRequests = 100, maxBytes = 2 ** 20, allowHeaders = [], shouldBatch = () => true,
    fetch: send = fetch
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
  check(options.onCall === undefined || typeof options.onCall === 'function', 'onCall', 'a function')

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
    // A browser's fetch refuses to be called as a method of another object.
    fetch: async (...args) => send(...args),
    isOrdered: (options.order ?? 'parallel') !== 'parallel',
    inBrowser,
    isCrossOrigin: inBrowser && url.origin !== location.origin,
    hasStreams
  }
}

export function isHttp (url: string | URL): boolean {
  return /^https?:/i.test(String(url))
}
