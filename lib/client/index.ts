import type { BatchOptions, MultiplexFetch, MultiplexFetchOptions } from '../../types/client.js'
import type { MultiplexSubRequest } from '../../types/wire.js'
import { createCall, type Config } from './call.js'
import { canBatch, splitHeaders } from './encode.js'
import { createQueue } from './queue.js'
import { copies, toResponse } from './responses.js'
import { isTurnedAway, postBatch, readResults } from './transport.js'

export type * from '../../types/client.js'
export type * from '../../types/wire.js'

/** Makes a `fetch` that collects the calls of a short window and sends them as one batch. */
export function createMultiplexFetch (options: MultiplexFetchOptions = {}): MultiplexFetch {
  const config = resolveOptions(options)
  const queue = createQueue(config)

  async function multiplexFetch (input: string | URL | Request, init?: RequestInit): Promise<Response> {
    const isRequest = input instanceof Request
    const request = new Request(isRequest || config.inBrowser ? input : new URL(input, config.endpoint), init)
    // `init` goes along for what a Request does not keep. The caller's own signal does too, because
    // Node lets go of the link to a copy of it once that copy's Request is collected.
    const { referrer, referrerPolicy } = request
    const extras = { referrer, referrerPolicy, signal: isRequest ? input.signal : null, ...init, method: undefined, headers: undefined, body: undefined }
    const direct = (other = request): Promise<Response> => config.fetch(other, extras)

    request.signal.throwIfAborted()
    // Node's `dispatcher` picks a connection for this one call.
    const parts = !(extras as { dispatcher?: unknown }).dispatcher && canBatch(request, init?.body, config) && splitHeaders(request, config)
    if (!parts) return await direct()
    const call = createCall(request, direct)
    queue.add(call, ...parts)
    return await call.answer
  }

  async function batch (subs: readonly MultiplexSubRequest[], batchOptions: BatchOptions = {}): Promise<Response[]> {
    const urlOf = (path: string): string => new URL(config.endpoint.origin + `/${path}`.replace(/^\/+/, '/')).href
    const response = await postBatch(JSON.stringify(subs), batchOptions, config)
    if (!isTurnedAway(response)) return (await readResults(response, subs.length)).map((result) => toResponse(result, urlOf(result.requestPath)))
    const copy = await copies(response)
    return subs.map(({ path }) => copy({ method: 'POST', url: urlOf(path), redirect: 'follow' }))
  }

  return Object.assign(multiplexFetch, { flush: queue.flush, batch: batch as MultiplexFetch['batch'] })
}

function resolveOptions (options: MultiplexFetchOptions): Config {
  // The global is read now, so that the result may replace it.
  const {
    endpoint = '/multiplex', windowMs = 10, maxRequests = 100, maxBytes = 2 ** 20, order,
    stream = false, allowHeaders = [], shouldBatch = () => true, fetch: send = fetch
  } = options
  const page = (globalThis as { location?: Location }).location?.href
  const check = (holds: boolean, name: keyof MultiplexFetchOptions, expected: string): void => {
    if (!holds) throw new TypeError(`fastify-multiplex: option "${name}" must be ${expected}; got ${options[name]}`)
  }
  check(page !== undefined || /^https?:/i.test(`${endpoint}`), 'endpoint', 'an absolute URL outside a browser')
  check(windowMs >= 0, 'windowMs', '0 or more')
  check(maxRequests >= 1, 'maxRequests', '1 or more')
  check(maxBytes >= 1, 'maxBytes', '1 or more')
  return {
    endpoint: new URL(endpoint, page),
    inBrowser: page !== undefined,
    // A browser's fetch refuses to be called as a method of another object.
    fetch: (input, init) => send(input, init),
    windowMs,
    maxRequests,
    maxBytes,
    order,
    stream,
    allowHeaders,
    shouldBatch
  }
}
