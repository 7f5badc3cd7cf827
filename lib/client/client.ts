// The settings of one client, and what it has learnt about its server.
import type { MultiplexFetchOptions } from '../../types/client.js'
import type { Result } from './call.js'

export type Input = string | URL | Request

const MAX_REMEMBERED = 1000

export interface Stored {
  readonly result: Result
  /** What a call must agree on to be given it. */
  readonly variant: string
}

export interface Client extends Required<Omit<MultiplexFetchOptions, 'endpoint' | 'order'>> {
  readonly endpoint: URL
  readonly order: MultiplexFetchOptions['order']
  /** Whether calls have to keep an order among batches too. */
  readonly isOrdered: boolean
  readonly inBrowser: boolean
  /** React Native's fetch classes know only whole bodies, and only text reliably. */
  readonly hasStreams: boolean
  /** Each is the method and path of a call for which the server had no route. */
  readonly withoutRoute: Set<string>
  /** The URLs whose answers may be reused without asking. */
  readonly fresh: Set<string>
  /** The URLs for which the browser's copy may be older than what a batch has seen. */
  readonly behind: Set<string>
  readonly stored: Map<string, Stored>
  /** What has been stored since `stored` was last emptied. */
  storedBytes: number
  /** Until this time, the endpoint is taken to be missing. */
  pausedUntil: number
}

export function createClient (options: MultiplexFetchOptions): Client {
  // The global is read now, so that the result may replace it.
  const {
    endpoint = '/multiplex', windowMs = 10, maxRequests = 100, maxBytes = 2 ** 20, order,
    stream = false, allowHeaders = [], shouldBatch = () => true, fetch: send = fetch
  } = options
  const page: string | undefined = globalThis.location?.href
  const hasStreams = 'body' in Response.prototype
  const check = (holds: boolean, name: keyof MultiplexFetchOptions, expected: string): void => {
    if (!holds) throw new TypeError(`fastify-multiplex: option "${name}" must be ${expected}; got ${options[name]}`)
  }
  check(!!page || isHttp(endpoint), 'endpoint', 'an absolute URL outside a browser')
  check(windowMs >= 0, 'windowMs', '0 or more')
  check(maxRequests >= 1, 'maxRequests', '1 or more')
  check(maxBytes >= 1, 'maxBytes', '1 or more')
  return {
    endpoint: new URL(endpoint, page),
    // A browser's fetch refuses to be called as a method of another object.
    fetch: async (...args) => send(...args),
    windowMs,
    maxRequests,
    maxBytes,
    order,
    stream,
    allowHeaders,
    shouldBatch,
    isOrdered: !!order && order !== 'parallel',
    // React Native may have a `location`, but it has no page.
    inBrowser: hasStreams && !!page,
    hasStreams,
    withoutRoute: new Set(),
    fresh: new Set(),
    behind: new Set(),
    stored: new Map(),
    storedBytes: 0,
    pausedUntil: 0
  }
}

/** Adds to a set, and forgets its oldest entry when it is full. */
export function remember (set: Set<string>, entry: string): void {
  const [oldest] = set.add(entry)
  if (set.size > MAX_REMEMBERED) set.delete(`${oldest}`)
}

export function isHttp (url: string | URL): boolean {
  return /^https?:/i.test(`${url}`)
}

/** By its shape, because it may come from another realm or a polyfill. */
export function isRequest (input: Input): input is Request {
  return typeof input === 'object' && 'url' in input
}

/** Where a call goes. The fragment is left out, because it is never sent. */
export function urlOf (input: Input, { inBrowser, endpoint }: Client): URL {
  const base = inBrowser ? globalThis.document?.baseURI ?? location.href : endpoint
  return new URL(`${isRequest(input) ? input.url : input}`.replace(/#.*/s, ''), base)
}

/** A setting of a call. Some runtimes leave these out of a new Request, so they are read where the caller put them. */
export function settingOf<Name extends keyof RequestInit & keyof Request> (
  name: Name, input: Input, init: RequestInit | undefined
): RequestInit[Name] | Request[Name] | undefined {
  return init?.[name] ?? (isRequest(input) ? input[name] : undefined)
}
