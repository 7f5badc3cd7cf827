// Server CPU for each call, and calls per second.
import { startChild, type Child } from '../shared/child.js'
import { overHttp1, overHttp2 } from '../shared/connections.js'
import { progress } from '../shared/stats.js'
import { exchangesFor, isDirect, type Exchange, type Way } from '../shared/ways.js'
import { BROWSER_HEADERS, type Workload } from '../shared/workloads.js'

/** Requests in flight. Direct calls get more, so that their server never waits for work. */
const LANES = { direct: 32, batched: 4 }

/** One way at one batch size, with a sample for each round. */
export interface Cell {
  readonly way: Way
  readonly size: number
  readonly microseconds: number[]
  readonly perSecond: number[]
}

export interface Pace { warmUpMs: number, sliceMs: number, rounds: number }

export const cell = (way: Way, size = 1): Cell => ({ way, size, microseconds: [], perSecond: [] })

/** Starts a fresh server for each way, warms it up, and then visits the cells in turn, round after round. */
export async function measureCpu (label: string, workload: Workload, cells: readonly Cell[], pace: Pace): Promise<void> {
  const servers = new Map<Way, Child>()
  try {
    for (const { way } of cells) servers.set(way, servers.get(way) ?? await startChild(new URL('../shared/server.js', import.meta.url), [way]))
    for (let round = 0; round <= pace.rounds; round++) {
      if (round === 0) progress(`${label}: warming up`)
      else if (pace.rounds <= 10 || round % 10 === 0) progress(`${label}: round ${round} of ${pace.rounds}`)
      // Back and forth, so that no cell always follows the same neighbour.
      for (const { way, size, microseconds, perSecond } of round % 2 === 0 ? cells : cells.toReversed()) {
        // The cells of one way share its warm-up.
        const ms = round > 0 ? pace.sliceMs : Math.max(pace.warmUpMs / cells.filter((other) => other.way === way).length, pace.sliceMs)
        const sample = await load(servers.get(way) as Child, way, size, workload, ms)
        if (round === 0) continue
        microseconds.push(sample.cpu / sample.calls)
        perSecond.push(1000 * sample.calls / sample.elapsed)
      }
    }
  } finally {
    await Promise.all([...servers.values()].map((server) => server.stop()))
  }
}

async function load (server: Child, way: Way, size: number, workload: Workload, ms: number): Promise<{ calls: number, cpu: number, elapsed: number }> {
  const headers = workload.needsToken === true ? { ...BROWSER_HEADERS, authorization: `Bearer ${await server.ask<string>('token')}` } : BROWSER_HEADERS
  const exchanges = exchangesFor(way, Array.from({ length: isDirect(way) ? 20 : size }, (_, n) => workload.call(n + 1)))
  const count = isDirect(way) ? LANES.direct : Math.max(LANES.batched, Math.floor(LANES.direct / size))
  const { lanes, close } = await (way === 'http2' ? overHttp2 : overHttp1)(server.port, count, headers)
  try {
    let sent = 0
    const before = await server.ask<number>('cpu')
    const start = performance.now()
    await Promise.all(lanes.map(async (send) => {
      while (performance.now() - start < ms) await send(exchanges[sent++ % exchanges.length] as Exchange)
    }))
    const elapsed = performance.now() - start
    return { calls: sent * size, cpu: await server.ask<number>('cpu') - before, elapsed }
  } finally {
    close()
  }
}
