// Is it worth it? Times the page in each way, in rounds that take turns, so that a slow spell hits all alike.
import type { PlannedStep } from '../../learn/inference/plan.js'
import { MAX_CONNECTIONS } from '../../shared/http/limits.js'
import type { Progress } from '../context.js'
import { quantile } from '../quantile.js'
import { loadBatched, loadDirect, loadInLanes, loadLearning, loadPreloaded, type Round } from './loads.js'
import { asInBrowser, type Page, type Span } from './page.js'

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
  readonly roundTrips: number
}

/** The ways in which a page is loaded. */
export type PageWay = 'direct' | 'batched' | 'preloaded' | 'learned'
export type Ways = { preloaded?: Measured } &
  Record<'direct' | 'batched' | 'learned' | 'sixAtATime' | 'oneByOne', Measured>

export type CountedRound = Round & { readonly bytes: number }

export interface Timing {
  readonly ways: Ways
  readonly rounds: Record<string, CountedRound[]>
  /** The calls of the middle round. */
  readonly spans: Partial<Record<PageWay, Span[]>>
}

export async function timeWays (
  page: Page, steps: readonly PlannedStep[], count: number, progress: Progress
): Promise<Timing> {
  const learned = new Map<string, string>()
  const loads = new Map([['direct', () => loadDirect(page)], ['batched', () => loadBatched(page)]])
  if (steps.length > 0) loads.set('preloaded', () => loadPreloaded(page, steps))
  loads.set('learned', () => loadLearning(page, new Map(learned)))
  const run = async (load: () => Promise<Round>): Promise<CountedRound> => {
    const before = page.connections.bytes
    return { ...await load(), bytes: page.connections.bytes - before }
  }

  const timed = [...loads].map(([name, load]) => ({ name, load, all: [] as CountedRound[] }))
  await asInBrowser(page, async () => {
    // These open the connections and make the first visit. The comparison has warmed the server.
    await loadDirect(page)
    await loadLearning(page, learned)
    for (let round = 1; round <= count; round++) {
      progress(`Timing: round ${round} of ${count}`)
      for (const { load, all } of round % 2 === 0 ? timed.toReversed() : timed) all.push(await run(load))
    }
  })
  const sixAtATime = measured([await run(() => loadInLanes(page, MAX_CONNECTIONS))])
  const oneByOne = measured([await run(() => loadInLanes(page, 1))])

  const middle = (all: Round[]): Span[] | undefined =>
    all.toSorted((one, other) => endOf(one, 1) - endOf(other, 1))[Math.floor(all.length / 2)]?.spans
  return {
    ways: { ...Object.fromEntries(timed.map(({ name, all }) => [name, measured(all)])), sixAtATime, oneByOne } as Ways,
    rounds: Object.fromEntries(timed.map(({ name, all }) => [name, all])),
    spans: Object.fromEntries(timed.map(({ name, all }) => [name, middle(all)]))
  }
}

/** A way pays when it ends the page clearly sooner, and does not keep the first half of its calls waiting for that. */
export function verdictOn ({ direct, batched, preloaded, learned }: Ways): { pays: boolean, verdict: string } {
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
  const more = Object.entries({ preload: preloaded, learn: learned }).flatMap(([name, way]) =>
    way && way.roundTrips < batched.roundTrips && gains(way) ? `With ${name} ${gain(way)}.` : [])
  return { pays, verdict: [verdict, ...more].join(' ') }
}

/** When that share of the calls had their data. */
function endOf ({ spans }: Round, share: number): number {
  return Number(spans.map(({ end }) => end).sort((a, b) => a - b)[Math.ceil(spans.length * share) - 1])
}

function measured (rounds: CountedRound[]): Measured {
  const times = rounds.map((round) => endOf(round, 1))
  return {
    medianMs: quantile(times, 0.5),
    halfMs: quantile(rounds.map((round) => endOf(round, 0.5)), 0.5),
    spreadMs: Number(((quantile(times, 0.75) - quantile(times, 0.25)) / 2).toFixed(2)),
    bytes: Math.round(quantile(rounds.map(({ bytes }) => bytes), 0.5)),
    roundTrips: Math.round(quantile(rounds.map(({ roundTrips }) => roundTrips), 0.5))
  }
}
