import type { BatchOptions, MultiplexFetch, MultiplexFetchOptions } from '../../types/client.js'
import type { MultiplexSubRequest } from '../../types/wire.js'
import { isWrite } from '../shared/http/methods.js'
import { PRELOADING } from '../shared/preload/preloading.js'
import { isRequest, settingOf, urlOf, type Input } from './arguments.js'
import { BrowserCache } from './cache.js'
import { because, createCall, isReadCall, type Call, type ClientResult } from './call.js'
import type { Client } from './client.js'
import { Connections } from './connections.js'
import { encode, readBody } from './encode.js'
import { sendBatch } from './explicit.js'
import { takeSnapshot } from './intake.js'
import { ServerCapabilities } from './capabilities.js'
import { ClientPreloading } from './preloading.js'
import { Queue } from './queue.js'
import { describeArguments, describeCall, report } from './report.js'
import { responseFor } from './responses.js'
import { isHttp, resolveSettings } from './settings.js'
import { send } from './transport.js'

export type * from '../../types/client.js'
export type * from '../../types/wire.js'

/** Makes a `fetch` that sends the calls that are made together as one batch. */
export function createMultiplexFetch (options?: MultiplexFetchOptions): MultiplexFetch
/** With the `paths` of openapi-typescript, `chain` and `preload` know the routes. */
export function createMultiplexFetch<Paths> (options?: MultiplexFetchOptions): MultiplexFetch<Paths>
export function createMultiplexFetch (options: MultiplexFetchOptions = {}): MultiplexFetch {
  const settings = resolveSettings(options)
  const client: Client = {
    settings,
    capabilities: new ServerCapabilities(settings),
    connections: new Connections(settings),
    cache: new BrowserCache(settings)
  }
  const queue = new Queue(client)
  const preloading = new ClientPreloading(client)

  /** A call that gets no sub-request goes direct: at once, unless it has to keep its place. */
  function prepare (call: Call, obstacle?: string): void {
    if (call.isSettled) return
    call.reason = obstacle ?? orReason(() => encode(call, client))
    if (call.reason !== undefined && !settings.isOrdered) send([call], client)
  }

  function enqueue (call: Call, input: Input): void {
    if (!settings.shouldBatch(call.request)) {
      call.reason = '"shouldBatch" turned it down'
      send([call], client)
    }
    if (call.isSettled) return
    // WebKit cannot read a form that has a file, though its `fetch` sends one.
    const reading = readBody(call, input)?.then(() => prepare(call), () => prepare(call, because('body')))
    if (!reading) prepare(call)
    if (call.isSettled) return

    const goOn = (preloaded?: ClientResult): void => {
      if (!preloaded) return queue.add(call, reading)
      call.way = 'preloaded'
      call.settle(() => responseFor(call, client.cache.noteResult(call, preloaded), client))
    }
    const isCandidate = call.reason === undefined && isReadCall(call)
    if (isCandidate) preloading.observer?.onRead(call.request, call.response)
    const taken = isCandidate ? preloading.store?.take({ request: call.request, goOn }) : undefined
    if (taken === true) return
    call.nearMiss = taken
    goOn()
  }

  async function sendCall (input: Input, init: RequestInit | undefined, url: string | undefined): Promise<Response> {
    const startedAt = performance.now()
    const noteResponse = (response: Response, headers: RequestInit['headers']): Response => {
      if (url !== undefined) preloading.store?.noteResponse(url, headers)
      return response
    }
    const snapshot = orReason(() => takeSnapshot(input, init, settings))
    if (typeof snapshot === 'string') {
      const pending = client.cache.sendDirect(input, init)
      report(pending, startedAt, settings, () => describeArguments(input, init, snapshot, settings))
      return pending.then((response) => noteResponse(response, settingOf('headers', input, init)))
    }

    const call = createCall(snapshot)
    enqueue(call, input)
    report(call.response, startedAt, settings, () => describeCall(call))
    const response = await call.response
    return call.way === 'preloaded' ? response : noteResponse(response, call.request.headers)
  }

  function sendInOrder (subs: MultiplexSubRequest[], init: BatchOptions): Promise<Response[]> {
    const start = (turn: unknown): Promise<Response[]> => sendBatch(subs, init, client, turn, preloading)
    const { fetchOption, isOrdered } = settings
    const hasOrder = isOrdered || (init.order ?? 'parallel') !== 'parallel'
    if (!hasOrder || fetchOption.isOnStack) return start(undefined)
    return isOrdered ? queue.inLine((turn) => start(fetchOption.limit(turn))) : start(fetchOption.limit(queue.flush()))
  }

  async function multiplexFetch (given: Input, init?: RequestInit): Promise<Response> {
    const isRelative = !settings.inBrowser && !isRequest(given) && !isHttp(given)
    const input = isRelative ? new URL(given, settings.endpoint).href : given
    // A call to another origin, as for analytics, changes nothing that was preloaded.
    const url = orReason(() => urlOf(input, settings))
    const ownUrl = typeof url === 'object' && url.origin === settings.endpoint.origin ? url.href : undefined
    const sendNow = (first: Input, second?: RequestInit): Promise<Response> => sendCall(first, second, ownUrl)
    const burst = ownUrl === undefined ? undefined : queue.burst
    const start = (): Promise<Response> => burst?.defer(input, init, sendNow) ?? sendNow(input, init)
    return ownUrl !== undefined && writes(settingOf('method', input, init)) ? preloading.write(start) : start()
  }

  async function batch (subs: MultiplexSubRequest[], init: BatchOptions = {}): Promise<Response[]> {
    const start = (): Promise<Response[]> => sendInOrder(subs, init)
    return subs.some((sub) => writes(sub?.method)) ? preloading.write(start) : start()
  }

  const flush = (): Promise<void> => queue.flush()
  return Object.assign(multiplexFetch, { flush, batch: batch as MultiplexFetch['batch'], [PRELOADING]: preloading })
}

function writes (method: unknown): boolean {
  return isWrite({ method: `${method ?? 'GET'}`.toUpperCase() })
}

/** Where the runtime lacks a piece or the arguments are wrong, the call goes direct, and plain `fetch` decides. */
function orReason<Value> (make: () => Value): Value | string {
  try {
    return make()
  } catch {
    return 'It is not a valid request'
  }
}
