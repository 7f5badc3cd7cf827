// What the plugin costs a request that is not in a batch. A small difference needs many short rounds, close together.
import { LANES, cell, measureCpu, takeTurns, type Cell } from '../cpu/measure.js'
import { smallGets } from '../cpu/workloads.js'
import { startChild } from '../shared/child.js'
import { overHttp1 } from '../shared/connections.js'
import { directly } from '../shared/exchanges.js'
import { publish } from '../shared/publish.js'
import { atMost, progress, ratios, summary, table } from '../shared/stats.js'

const MAX_OVERHEAD = 1.03
const SETS = 6
const PACE = { warmUpMs: 2000, sliceMs: 100, rounds: 50 }

type Pair = [without: Cell, registered: Cell]

export async function measureOverhead (): Promise<void> {
  const rows = [
    await compare('Both apps in one process', inOneProcess),
    await compare('A process for each', (pair) => measureCpu('overhead', pair, PACE))
  ]
  await publish('overhead', table(['A small direct GET', 'With the plugin against without', 'Target'], rows))
}

async function compare (title: string, measure: (cells: Cell[]) => Promise<void>): Promise<string[]> {
  const pair: Pair = [cell('http1', smallGets(20)), cell('registered', smallGets(20))]
  for (let set = 0; set < SETS; set++) await measure(set % 2 === 0 ? pair : pair.toReversed())
  const samples = ratios(pair[1].microseconds, pair[0].microseconds)
  return [title, summary(samples, 3), atMost(samples, MAX_OVERHEAD)]
}

async function inOneProcess (cells: Cell[]): Promise<void> {
  progress('overhead, in one process')
  const server = await startChild(new URL('server.js', import.meta.url), ['overhead'])
  const portWithPlugin = await server.ask<number>('portWithPlugin')
  const runs = await Promise.all(cells.map(async (cell) => {
    const lanes = await overHttp1(cell.way === 'registered' ? portWithPlugin : server.port, LANES.direct)
    return { cell, server, exchanges: cell.calls.map((call) => directly(call)), ...lanes }
  }))
  await takeTurns(runs, PACE.warmUpMs, PACE)
  for (const run of runs) run.close()
  await server.stop()
}
