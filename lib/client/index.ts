import type { MultiplexFetch, MultiplexFetchOptions } from '../../types/client.js'
import type { MultiplexSubRequest } from '../../types/wire.js'
import { LARGE_BODY_BYTES } from '../model/limits.js'
import { addCondition, sendDirect } from './cache.js'
import { ignore, routeOf, type Call } from './call.js'
import { createClient, isHttp, isRequest, type Client, type Input } from './client.js'
import { sendBatch } from './explicit.js'
import { encode, readBody, snapshot } from './intake.js'
import { createQueue } from './queue.js'
import { send } from './transport.js'

export type * from '../../types/client.js'
export type * from '../../types/wire.js'

/** Makes a `fetch` that collects the calls of a short window and sends them as one batch. */
export function createMultiplexFetch (options: MultiplexFetchOptions = {}): MultiplexFetch {
  const client = createClient(options)
  const { add, flush } = createQueue(client)

  async function multiplexFetch (given: Input, init?: RequestInit): Promise<Response> {
    const isRelative = !client.inBrowser && !isRequest(given) && !isHttp(given)
    const input = isRelative ? new URL(given, client.endpoint).href : given
    const call = unlessItThrows(() => snapshot(input, init, client))
    if (!call) return sendDirect(input, init, client)
    if (!client.shouldBatch(call.request)) send([call], client)
    if (!call.settled) {
      const reading = readBody(call, input)?.then(() => prepare(call, client), ignore)
      if (!reading) prepare(call, client)
      if (!call.settled) add(call, reading)
    }
    return call.answer
  }

  const batch = (subs: MultiplexSubRequest[], settings = {}): Promise<Response[]> => sendBatch(subs, settings, client)
  return Object.assign(multiplexFetch, { flush, batch: batch as MultiplexFetch['batch'] })
}

/** A call that gets no sub-request goes direct: at once, unless it has to keep its place. */
function prepare (call: Call, client: Client): void {
  const isLarge = !client.isOrdered && (call.body ?? '').length >= LARGE_BODY_BYTES
  const isKnownAsDirect = client.withoutRoute.has(routeOf(call)) || client.fresh.has(call.url.href)
  if (!isLarge && !isKnownAsDirect && Date.now() >= client.pausedUntil) {
    addCondition(call, client)
    unlessItThrows(() => encode(call, client.maxBytes))
  }
  if (!call.encoded && !client.isOrdered) send([call], client)
}

/** Where the runtime lacks a piece or the arguments are wrong, the call goes direct, and plain `fetch` decides. */
function unlessItThrows<Value> (make: () => Value): Value | undefined {
  try {
    return make()
  } catch {
    return undefined
  }
}
