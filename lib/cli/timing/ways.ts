// Is it worth it? Times the page in each way, in rounds that take turns, so that a slow spell hits all alike.
import { preload } from '../../chain/index.js'
import { createMultiplexFetch } from '../../client/index.js'
import { MAX_CONNECTIONS } from '../../shared/http/limits.js'
import { argumentsOf, asInBrowser, browserFetch, replay, timeCall, type Page, type Send, type Span } from './page.js'
import { record } from './statement.js'
import type { WaterfallStep } from './waterfalls.js'

/** A smaller gain is within what a browser does differently. */
const LEAST_GAIN = 0.1
const LEAST_GAIN_MS = 5

export interface Measured {
  /** Until all calls have their data. */
  readonly medianMs: number
  /** Until half of them have. */
  readonly halfMs: number
  /** Half the interquartile range of the first. */
  readonly spreadMs: number
  /** Both ways, in one round. */
  readonly bytes: number
}

/** The ways in which a page is loaded. */
export type PageWay = 'direct' | 'batched' | 'preloaded'
export type Ways = Record<'direct' | 'batched' | 'sixAtATime' | 'oneByOne', Measured> & { preloaded?: Measured }

export interface Timing {
  readonly ways: Ways
  /** The calls of the middle round. */
  readonly spans: Partial<Record<PageWay, Span[]>>
  /** The status of each call in each round. */
  readonly statuses: Array<Array<Span['status']>>
}

interface Round { spans: Span[], bytes: number }
type Load = () => Promise<Span[]>

export async function timeWays (
  page: Page, steps: readonly WaterfallStep[], count: number, progress: (text: string) => void
): Promise<Timing> {
  const loads = new Map<PageWay, Load>([
    ['direct', () => replay(page, sendPlain(page))], ['batched', () => replay(page, sendThroughClient(page, []))]
  ])
  if (steps.length > 0) loads.set('preloaded', () => replay(page, sendThroughClient(page, steps)))
  const run = async (load: Load): Promise<Round> => {
    const before = page.connections.bytes
    return { spans: await load(), bytes: page.connections.bytes - before }
  }

  // This opens the connections. The comparison has warmed the server.
  await replay(page, sendPlain(page))
  const rounds = [...loads].map(([name, load]) => ({ name, load, all: [] as Round[] }))
  await asInBrowser(page, async () => {
    for (let round = 1; round <= count; round++) {
      progress(`Timing: round ${round} of ${count}`)
      for (const { load, all } of round % 2 === 0 ? rounds.toReversed() : rounds) all.push(await run(load))
    }
  })
  const sixAtATime = measured([await run(() => inLanes(page, MAX_CONNECTIONS))])
  const oneByOne = measured([await run(() => inLanes(page, 1))])

  const middle = (all: Round[]): Span[] | undefined =>
    all.toSorted((one, other) => endOf(one, 1) - endOf(other, 1))[Math.floor(all.length / 2)]?.spans
  return {
    ways: { ...Object.fromEntries(rounds.map(({ name, all }) => [name, measured(all)])), sixAtATime, oneByOne } as Ways,
    spans: Object.fromEntries(rounds.map(({ name, all }) => [name, middle(all)])),
    statuses: rounds.flatMap(({ all }) => all.map(({ spans }) => spans.map(({ status }) => status)))
  }
}

function sendPlain (page: Page): Send {
  const fetch = browserFetch(page)
  return (call) => fetch(...argumentsOf(call, page))
}

/** The preload leaves with the first call that it brings. */
function sendThroughClient (page: Page, steps: readonly WaterfallStep[]): Send {
  const fetch = createMultiplexFetch({ endpoint: page.batchUrl, fetch: browserFetch(page) })
  const first = page.calls.find((call) => steps.some(({ calls }) => calls.includes(call)))
  return (call) => {
    const [url, init] = argumentsOf(call, page)
    const { headers, credentials } = init
    if (call === first) preload(fetch, (recorder) => record(steps, recorder), { headers, credentials })
    return fetch(url, init)
  }
}

/** The calls as a heap, whatever their order in the page. */
async function inLanes (page: Page, lanes: number): Promise<Span[]> {
  const [waiting, send, startedAt] = [page.calls.values(), sendPlain(page), performance.now()]
  const spans: Span[] = []
  await Promise.all(Array.from({ length: lanes }, async () => {
    for (const call of waiting) spans.push(await timeCall(call, send, startedAt))
  }))
  return spans
}

/** A way pays when it ends the page clearly sooner, and does not keep the first half of its calls waiting for that. */
export function verdictOn ({ direct, batched, preloaded }: Ways): { pays: boolean, verdict: string } {
  const margin = (way: Measured): number =>
    Math.max(way.spreadMs + direct.spreadMs, LEAST_GAIN * direct.medianMs, LEAST_GAIN_MS)
  const saved = (way: Measured): number => direct.medianMs - way.medianMs
  const gains = (way: Measured): boolean => saved(way) > margin(way) && way.halfMs - direct.halfMs <= margin(way)
  const gain = (way: Measured): string => `it saves ${saved(way).toFixed(1)} ms, ` +
    `and is ${(direct.medianMs / way.medianMs).toFixed(1)} times as fast as plain fetch`

  let why = 'it is about as fast as plain fetch'
  if (saved(batched) < -margin(batched)) why = `it takes ${(-saved(batched)).toFixed(1)} ms longer than plain fetch`
  else if (saved(batched) > margin(batched)) why = 'half of the calls get their data later than with plain fetch'
  const pays = gains(batched)
  const verdict = pays ? `Batching pays here: ${gain(batched)}.` : `Batching does not pay here: ${why}.`
  return { pays, verdict: preloaded && gains(preloaded) ? `${verdict} With preload ${gain(preloaded)}.` : verdict }
}

/** When that share of the calls had their data. */
function endOf ({ spans }: Round, share: number): number {
  return Number(spans.map(({ end }) => end).sort((a, b) => a - b)[Math.ceil(spans.length * share) - 1])
}

function measured (rounds: Round[]): Measured {
  const rounded = (ms: number): number => Number(ms.toFixed(2))
  const times = rounds.map((round) => endOf(round, 1))
  return {
    medianMs: rounded(quantile(times, 0.5)),
    halfMs: rounded(quantile(rounds.map((round) => endOf(round, 0.5)), 0.5)),
    spreadMs: rounded((quantile(times, 0.75) - quantile(times, 0.25)) / 2),
    bytes: Math.round(quantile(rounds.map(({ bytes }) => bytes), 0.5))
  }
}

function quantile (values: readonly number[], share: number): number {
  const sorted = values.toSorted((a, b) => a - b)
  const place = (sorted.length - 1) * share
  const below = Number(sorted[Math.floor(place)])
  return below + (Number(sorted[Math.ceil(place)]) - below) * (place % 1)
}
