// One load of the page: its calls in the order of the HAR, through a `fetch` that behaves as a browser's.
import { AsyncLocalStorage } from 'node:async_hooks'
import { setTimeout as sleep } from 'node:timers/promises'
import { getOrCreate } from '../../shared/get-or-create.js'
import { TOO_MANY_REQUESTS, type RecordedCall } from '../call.js'
import { toCall, toResponse } from '../net/as-fetch.js'
import { browserHeaders, hasCredentials, preflightFor, scriptHeaders } from '../net/browser.js'
import type { ConnectionPool } from '../net/connections.js'
import { Problem } from '../problem.js'

/** A HAR spreads the calls that a page makes in the same tick over a few milliseconds. */
const SAME_TICK_MS = 5
/** A longer pause was the user's. */
const LONGEST_PAUSE_MS = 200

export interface Page {
  /** In the order of their starts. */
  readonly calls: readonly RecordedCall[]
  readonly origin: string
  readonly url: string
  readonly batchUrl: URL
  readonly connections: ConnectionPool
}

/** One call of a load, in milliseconds from its start. */
export interface Span {
  readonly start: number
  readonly end: number
  /** `undefined` for a redirect. */
  readonly status: number | undefined
}

/** What the responses of one load have shown. */
export interface Traffic {
  batches: number
  readonly compressed: Set<'direct' | 'batch'>
}

/** Makes one call. */
export type Send = (call: RecordedCall) => Promise<Response>

/** The client sends a batch in the context of its first call. */
const currentCall = new AsyncLocalStorage<RecordedCall>()

export const callInProgress = (): RecordedCall => currentCall.getStore() as RecordedCall

export function hadEndedBefore ({ recorded: earlier }: RecordedCall, { recorded: later }: RecordedCall): boolean {
  // A start is saved in whole milliseconds.
  return earlier !== undefined && later !== undefined && earlier.start < later.start && earlier.end <= later.start + 1
}

/** A call starts when those that had ended before it have ended, and after any pause that the page then made. */
export async function replay ({ calls }: Page, send: Send): Promise<Span[]> {
  const startedAt = performance.now()
  const spans: Array<Promise<Span>> = []
  for (const [place, call] of calls.entries()) {
    const earlier = calls.slice(0, place)
    const awaited = spans.filter((_span, other) => hadEndedBefore(earlier[other] as RecordedCall, call))
    if (awaited.length > 0) await Promise.all(awaited)
    const pause = pauseBefore(call, earlier)
    if (pause > SAME_TICK_MS) await sleep(Math.min(pause, LONGEST_PAUSE_MS))
    const span = timeCall(call, send, startedAt)
    // Its failure is reported below, and until then must not count as unhandled.
    Promise.allSettled([span])
    spans.push(span)
  }
  return await Promise.all(spans)
}

function pauseBefore (call: RecordedCall, earlier: readonly RecordedCall[]): number {
  const events = earlier.map((other) =>
    Number(hadEndedBefore(other, call) ? other.recorded?.end : other.recorded?.start))
  return earlier.length === 0 ? 0 : Number(call.recorded?.start) - Math.max(...events)
}

export async function timeCall (call: RecordedCall, send: Send, startedAt: number): Promise<Span> {
  const start = performance.now() - startedAt
  const response = await currentCall.run(call, send, call)
  await response.arrayBuffer()
  if (response.status === TOO_MANY_REQUESTS) throw new Problem('the server\'s rate limit was reached')
  return { start, end: performance.now() - startedAt, status: response.redirected ? undefined : response.status }
}

/** The arguments with which the page's script made a call. */
export function argumentsOf (call: RecordedCall, { batchUrl }: Page): [string, RequestInit] {
  const { method, target, headers, body } = call
  const credentials = hasCredentials(call) ? 'include' : undefined
  return [batchUrl.origin + target, { method, headers: scriptHeaders(headers), body: body as BodyInit, credentials }]
}

/** For one load, which like a first visit knows no preflight. */
export function browserFetch ({ origin, batchUrl, connections }: Page, traffic: Traffic): typeof fetch {
  const isForeign = origin !== batchUrl.origin
  const preflights = new Map<string, Promise<unknown>>()
  return async (input, init) => {
    const made = callInProgress()
    const isBatch = String(input) === batchUrl.href
    // The next hop of a redirect has an entry of its own in a HAR.
    if (!isBatch && String(input) !== batchUrl.origin + made.target) return new Response()

    const call = await toCall(input, init)
    const preflight = isForeign ? preflightFor(call, origin) : undefined
    if (preflight !== undefined) {
      await getOrCreate(preflights, JSON.stringify(preflight), () => connections.send(preflight))
    }
    const headers = {
      ...browserHeaders(made.headers),
      ...isBatch ? { origin } : made.recorded?.conditions,
      'accept-encoding': 'gzip, deflate, br',
      ...call.headers
    }
    const incoming = await connections.start({ ...call, headers })
    if (isBatch && incoming.status === 200) traffic.batches++
    if ('content-encoding' in incoming.headers) traffic.compressed.add(isBatch ? 'batch' : 'direct')
    return toResponse(incoming)
  }
}

/** Runs `job` with what the client looks at in a browser: the page's location, and the protocol of its requests. */
export async function asInBrowser<Value> (page: Page, job: () => Promise<Value>): Promise<Value> {
  const nextHopProtocol = page.connections.protocol === 'HTTP/2' ? 'h2' : 'http/1.1'
  const getEntries = (): object[] => [{ name: page.batchUrl.href, nextHopProtocol }]
  Object.defineProperty(globalThis, 'location', { value: new URL(page.origin), configurable: true })
  Object.defineProperty(performance, 'getEntries', { value: getEntries, configurable: true })
  try {
    return await job()
  } finally {
    Reflect.deleteProperty(globalThis, 'location')
    Reflect.deleteProperty(performance, 'getEntries')
  }
}
