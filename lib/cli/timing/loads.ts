// The ways in which a page is loaded: with plain `fetch`, with the client, with a preload, and with what `learn` knows.
import { setTimeout as sleep } from 'node:timers/promises'
import type { MultiplexFetch } from '../../../types/client.js'
import { createMultiplexFetch } from '../../client/index.js'
import { learn } from '../../learn/index.js'
import type { PlannedStep } from '../../learn/inference/plan.js'
import { Preload, preloadingOf } from '../../shared/preload/preload.js'
import type { RecordedCall } from '../call.js'
import {
  argumentsOf, browserFetch, callInProgress, hadEndedBefore, replay, timeCall, type Page, type Span, type Traffic
} from './page.js'

export interface Round extends Traffic {
  readonly spans: Span[]
  /** The depth of its chain of requests, without preflights. */
  readonly roundTrips: number
}

const noTraffic = (): Traffic => ({ batches: 0, compressed: new Set() })

export async function loadDirect (page: Page): Promise<Round> {
  const traffic = noTraffic()
  const fetch = browserFetch(page, traffic)
  const spans = await replay(page, (call) => fetch(...argumentsOf(call, page)))
  return { ...traffic, spans, roundTrips: depthOf(page, new Set()) }
}

/** `prepare` runs in the same tick as the page's first call, and is given that call's options. */
export async function loadBatched (
  page: Page, prepare?: (fetch: MultiplexFetch, init: RequestInit) => void
): Promise<Round> {
  const traffic = noTraffic()
  const preloaded = new Set<RecordedCall>()
  const fetch = createMultiplexFetch({
    endpoint: page.batchUrl,
    fetch: browserFetch(page, traffic),
    onCall: ({ way }) => way === 'preloaded' && preloaded.add(callInProgress())
  })
  const spans = await replay(page, (call) => {
    const [url, init] = argumentsOf(call, page)
    if (call === page.calls[0]) prepare?.(fetch, init)
    return fetch(url, init)
  })
  return { ...traffic, spans, roundTrips: depthOf(page, preloaded) }
}

export function loadPreloaded (page: Page, steps: readonly PlannedStep[]): Promise<Round> {
  return loadBatched(page, (fetch, { headers, credentials }) => {
    const shared = Object.entries(Object(headers) as Record<string, string>).filter(([name]) => name !== 'accept')
    return new Preload(preloadingOf(fetch), steps.map(({ sub }) => sub), { headers: shared, credentials })
  })
}

/** One visit, which starts with what is in `stored` and leaves there what it has learned. */
export async function loadLearning (page: Page, stored: Map<string, string>): Promise<Round> {
  const storage = {
    getItem: (key: string) => stored.get(key) ?? null,
    setItem: stored.set.bind(stored),
    removeItem: stored.delete.bind(stored)
  }
  let learner: ReturnType<typeof learn> | undefined
  const round = await loadBatched(page, (fetch) => {
    learner = learn(fetch, { storage })
    learner.visit(page.url)
  })
  // It reads its copy of the last response, and infers in a later task.
  await sleep(1)
  learner?.visit(page.url)
  await sleep(1)
  return round
}

/** The calls as a heap, whatever their order in the page. */
export async function loadInLanes (page: Page, lanes: number): Promise<Round> {
  const [waiting, traffic, startedAt] = [page.calls.values(), noTraffic(), performance.now()]
  const fetch = browserFetch(page, traffic)
  const spans: Span[] = []
  await Promise.all(Array.from({ length: lanes }, async () => {
    for (const call of waiting) spans.push(await timeCall(call, () => fetch(...argumentsOf(call, page)), startedAt))
  }))
  return { ...traffic, spans, roundTrips: Math.ceil(spans.length / lanes) }
}

function depthOf ({ calls }: Page, preloaded: ReadonlySet<RecordedCall>): number {
  const depths: number[] = []
  for (const call of calls) {
    const before = Math.max(0, ...depths.filter((_depth, place) => hadEndedBefore(calls[place] as RecordedCall, call)))
    depths.push(preloaded.has(call) ? Math.max(before, 1) : before + 1)
  }
  return Math.max(...depths)
}
