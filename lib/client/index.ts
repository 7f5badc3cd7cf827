import type { MultiplexFetch, MultiplexFetchOptions } from '../../types/client.js'
import type { MultiplexSubRequest } from '../../types/wire.js'
import { isRequest, type Input } from './arguments.js'
import { BrowserCache } from './cache.js'
import { createCall, ignore, type Call } from './call.js'
import type { Client } from './client.js'
import { Connections } from './connections.js'
import { encode, readBody } from './encode.js'
import { sendBatch } from './explicit.js'
import { takeSnapshot } from './intake.js'
import { Lessons } from './lessons.js'
import { Queue } from './queue.js'
import { describeArguments, describeCall, report } from './report.js'
import { isHttp, resolveSettings } from './settings.js'
import { send } from './transport.js'

export type * from '../../types/client.js'
export type * from '../../types/wire.js'

/** Makes a `fetch` that sends the calls that are made together as one batch. */
export function createMultiplexFetch (options: MultiplexFetchOptions = {}): MultiplexFetch {
  const settings = resolveSettings(options)
  const client: Client = {
    settings,
    lessons: new Lessons(settings),
    connections: new Connections(settings),
    cache: new BrowserCache(settings)
  }
  const queue = new Queue(client)

  /** A call that gets no sub-request goes direct: at once, unless it has to keep its place. */
  function prepare (call: Call): void {
    if (call.isSettled) return
    call.reason = orReason(() => encode(call, client))
    if (call.reason !== undefined && !settings.isOrdered) send([call], client)
  }

  function enqueue (call: Call, input: Input): void {
    if (!settings.shouldBatch(call.request)) {
      call.reason = '"shouldBatch" turned it down'
      send([call], client)
    }
    const reading = call.isSettled ? undefined : readBody(call, input)?.then(() => prepare(call), ignore)
    if (!reading) prepare(call)
    if (!call.isSettled) queue.add(call, reading)
  }

  async function multiplexFetch (given: Input, init?: RequestInit): Promise<Response> {
    const startedAt = performance.now()
    const isRelative = !settings.inBrowser && !isRequest(given) && !isHttp(given)
    const input = isRelative ? new URL(given, settings.endpoint).href : given
    const snapshot = orReason(() => takeSnapshot(input, init, settings))
    if (typeof snapshot === 'string') {
      const answer = client.cache.sendDirect(input, init)
      report(answer, startedAt, settings, () => describeArguments(input, init, snapshot, settings))
      return answer
    }

    const call = createCall(snapshot)
    enqueue(call, input)
    report(call.answer, startedAt, settings, () => describeCall(call))
    return call.answer
  }

  const batch = (subs: MultiplexSubRequest[], given = {}): Promise<Response[]> => sendBatch(subs, given, client)
  return Object.assign(multiplexFetch, { flush: () => queue.flush(), batch: batch as MultiplexFetch['batch'] })
}

/** Where the runtime lacks a piece or the arguments are wrong, the call goes direct, and plain `fetch` decides. */
function orReason<Value> (make: () => Value): Value | string {
  try {
    return make()
  } catch {
    return 'Its arguments could not be read'
  }
}
