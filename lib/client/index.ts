import type { BatchOptions, MultiplexFetch, MultiplexFetchOptions } from '../../types/client.js'
import type { MultiplexSubRequest } from '../../types/wire.js'
import { isWrite } from '../model/methods.js'
import { PRELOADING, type Preloading } from '../model/preloading.js'
import { isRequest, type Input } from './arguments.js'
import { BrowserCache } from './cache.js'
import { because, createCall, type Call, type Result } from './call.js'
import type { Client } from './client.js'
import { Connections } from './connections.js'
import { encode, readBody } from './encode.js'
import { sendBatch } from './explicit.js'
import { takeSnapshot } from './intake.js'
import { Lessons } from './lessons.js'
import { Queue } from './queue.js'
import { describeArguments, describeCall, report } from './report.js'
import { answerCall } from './responses.js'
import { isHttp, resolveSettings } from './settings.js'
import { send } from './transport.js'
import { PRELOAD, postBatch, readResults } from './wire.js'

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
    lessons: new Lessons(settings),
    connections: new Connections(settings),
    cache: new BrowserCache(settings)
  }
  const queue = new Queue(client)
  const preloading: Preloading<Result> = {
    writes: 0,
    live: new Set(),
    send: async (subs, init, onResult) =>
      readResults(await postBatch(JSON.stringify(subs), init, settings, PRELOAD), subs, settings, onResult)
  }

  /** A write ends what was preloaded, and nothing is preloaded until it is over. */
  async function noteWrites<Value> (methods: unknown[], start: () => Promise<Value>): Promise<Value> {
    if (!methods.some((method) => isWrite({ method: `${method ?? 'GET'}`.toUpperCase() }))) return start()
    for (const preload of preloading.live) preload.drop()
    preloading.writes++
    return start().finally(() => preloading.writes--)
  }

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

    const goOn = (preloaded?: Result): void => {
      if (!preloaded) return queue.add(call, reading)
      call.way = 'preloaded'
      call.settle(() => answerCall(call, client.cache.noteResult(call, preloaded), client))
    }
    if (call.reason || ![...preloading.live].some((preload) => preload.take(call.request, goOn))) goOn()
  }

  async function sendCall (given: Input, init?: RequestInit): Promise<Response> {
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

  function sendInOrder (subs: MultiplexSubRequest[], init: BatchOptions): Promise<Response[]> {
    const start = (turn: unknown): Promise<Response[]> => sendBatch(subs, init, client, turn)
    const { fetchOption, isOrdered } = settings
    const hasOrder = isOrdered || (init.order ?? 'parallel') !== 'parallel'
    if (!hasOrder || fetchOption.isOnStack) return start(undefined)
    return isOrdered ? queue.inLine((turn) => start(fetchOption.limit(turn))) : start(fetchOption.limit(queue.flush()))
  }

  const multiplexFetch = async (input: Input, init?: RequestInit): Promise<Response> =>
    noteWrites([init?.method ?? (input as Request)?.method], () => sendCall(input, init))
  const batch = async (subs: MultiplexSubRequest[], init: BatchOptions = {}): Promise<Response[]> =>
    noteWrites(subs.map((sub) => sub?.method), () => sendInOrder(subs, init))
  const flush = (): Promise<void> => queue.flush()
  return Object.assign(multiplexFetch, { flush, batch: batch as MultiplexFetch['batch'], [PRELOADING]: preloading })
}

/** Where the runtime lacks a piece or the arguments are wrong, the call goes direct, and plain `fetch` decides. */
function orReason<Value> (make: () => Value): Value | string {
  try {
    return make()
  } catch {
    return 'It is not a valid request'
  }
}
