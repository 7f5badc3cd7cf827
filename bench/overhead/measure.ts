// What the plugin costs a request that is not in a batch. A small difference needs many short rounds, close together.
import { LANES, cell, takeTurns, type Cell } from '../cpu/measure.js'
import { smallGets } from '../cpu/workloads.js'
import { startChild } from '../shared/child.js'
import { overHttp1 } from '../shared/connections.js'
import { directly } from '../shared/exchanges.js'
import { publish } from '../shared/publish.js'
import { progress, ratios, summary, table } from '../shared/stats.js'

const SETS = 3
const PACE = { warmUpMs: 2000, sliceMs: 100, rounds: 50 }

export async function measureOverhead (): Promise<void> {
  const [without, registered] = [cell('http1', smallGets(20)), cell('registered', smallGets(20))]
  for (let set = 0; set < SETS; set++) await inOneProcess(set % 2 === 0 ? [without, registered] : [registered, without])
  const ratio = summary(ratios(registered.microseconds, without.microseconds), 3)
  await publish('overhead', table(['', 'With the plugin against without'], [['A small direct GET', ratio]]))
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
