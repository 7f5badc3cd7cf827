// `--load`: how many calls a second the server answers, directly and at each batch size, with as many in flight.
import { performance } from 'node:perf_hooks'
import { tryParse } from '../../shared/json/json.js'
import type { CommandSettings } from '../arguments.js'
import type { ReceivedResponse, RecordedCall } from '../call.js'
import type { BenchContext } from '../context.js'
import type { ConnectionPool } from '../net/connections.js'
import { quantile } from '../quantile.js'

/** Before the clock starts, as a share of the time: it opens the connections and warms both sides. */
const WARM_UP = 0.2
/** A generator that is busy for more of its time than this could not have sent much more. */
const BUSY_SHARE = 0.9

export interface Throughput {
  /** 1 is direct. */
  readonly size: number
  /** Of the calls that succeeded. */
  readonly callsPerSecond: number
  /** In milliseconds, until a call has its response. */
  readonly p50: number
  readonly p99: number
  readonly calls: number
  /** The calls that got no response, or a status of 400 or more. */
  readonly errors: number
  /** Whether this process, and not the server, was the limit. */
  readonly generatorBound: boolean
}

/** Keeps one request in flight. Each of `requests` carries `count` calls. */
interface Lane {
  readonly count: number
  readonly requests: readonly RecordedCall[]
}

export async function measureThroughput (
  calls: readonly RecordedCall[], { sizes, concurrency, seconds }: CommandSettings, context: BenchContext
): Promise<Throughput[]> {
  const all: Throughput[] = []
  context.connections.allowConnections(concurrency)
  for (const size of new Set([1, ...sizes])) {
    context.progress(size === 1 ? 'Load: direct calls' : `Load: batches of ${size}`)
    const full = size === 1 ? calls : context.batcher.fill(calls, size)
    const lanes: Lane[] = Array(Math.max(Math.floor(concurrency / size), 1)).fill({ count: size, requests: full })
    const rest = concurrency - lanes.length * size
    if (rest > 0) lanes.push({ count: rest, requests: context.batcher.fill(calls, rest) })
    await run(lanes, size, WARM_UP * seconds, context.connections)
    all.push(await run(lanes, size, seconds, context.connections))
  }
  return all
}

async function run (lanes: Lane[], size: number, seconds: number, connections: ConnectionPool): Promise<Throughput> {
  const times: number[] = []
  let [calls, successes] = [0, 0]
  const [startedAt, usageBefore] = [performance.now(), performance.eventLoopUtilization()]
  await Promise.all(lanes.map(async ({ count, requests }, first) => {
    let next = first
    do {
      const sentAt = performance.now()
      const response = await connections.send(requests[next++ % requests.length] as RecordedCall).catch(() => undefined)
      times.push(performance.now() - sentAt)
      calls += count
      successes += statusesIn(response, size).filter((status) => status < 400).length
    } while (performance.now() < startedAt + 1000 * seconds)
  }))
  const callsPerSecond = Math.round(1000 * successes / (performance.now() - startedAt))
  const generatorBound = performance.eventLoopUtilization(usageBefore).utilization > BUSY_SHARE
  const [p50, p99] = [quantile(times, 0.5), quantile(times, 0.99)]
  return { size, callsPerSecond, p50, p99, calls, errors: calls - successes, generatorBound }
}

function statusesIn (response: ReceivedResponse | undefined, size: number): number[] {
  if (size === 1) return [Number(response?.status)]
  const results = response?.status === 200 ? tryParse(String(response.body)) : []
  return [results].flat().map((result) => Number(Object(result).statusCode))
}

/** Errors count as a share of the calls, because a quicker way makes more calls. */
export function judgeThroughput (load: readonly Throughput[]): { bestSize: number, pays: boolean, verdict: string } {
  const direct = load[0] as Throughput
  const errorShare = ({ errors, calls }: Throughput): number => errors / calls
  const sound = load.filter((way) => errorShare(way) <= 1.05 * errorShare(direct))
  const best = sound.toSorted((one, other) => other.callsPerSecond - one.callsPerSecond)[0] as Throughput
  const gain = best.callsPerSecond / direct.callsPerSecond
  const pays = gain > 1.1
  let verdict = 'Batching does not pay here: no size is clearly quicker than direct calls without more errors.'
  if (pays) verdict = `Batches of ${best.size} are best: ${gain.toFixed(1)} times the throughput of direct calls.`
  const bound = load.filter((way) => way.generatorBound).map(({ size }) => size === 1 ? 'direct calls' : `size ${size}`)
  if (bound.length > 0) {
    verdict += ` The load generator, not the server, was the limit for ${bound.join(', ')}, so the server can do more.`
  }
  if (pays && direct.generatorBound) verdict += ' A faster client for direct calls would make the gain smaller.'
  return { bestSize: best.size, pays, verdict }
}
