// The tables about the server's CPU.
import type { Call } from '../shared/api.js'
import { drawChart } from '../shared/chart.js'
import { findPostgres, startPostgres } from '../shared/postgres.js'
import { publish, publishFile } from '../shared/publish.js'
import { atMost, machine, median, ratios, summary, table } from '../shared/stats.js'
import { TITLES, type Way } from '../shared/ways.js'
import { cell, measureCpu, type Cell } from './measure.js'
import { WORKLOADS, posts, smallGets, type Workload } from './workloads.js'

const OURS = ['inject', 'routing'] as const
const OTHERS: Way[] = ['capnweb', 'orpc', 'trpc', 'http2']
/** Two processes of the same code can differ by several percent, so the samples of fresh ones are pooled. */
const SETS = 3
const PACE = { warmUpMs: 4000, sliceMs: 250, rounds: 7 }

export async function compareWays (): Promise<void> {
  const rows: string[][] = []
  const panels = []
  for (const workload of WORKLOADS) {
    if (workload.needsDatabase === true && findPostgres() === undefined) {
      console.error(`Skipped, because PostgreSQL is not installed: ${workload.title}`)
      continue
    }
    const direct = cell('http1', workload.calls)
    const cells = [...OURS, ...OTHERS].map((way) => cell(way, workload.calls))
    await measureWorkload(workload, [direct, ...cells])

    const shown = cells.map(({ way, microseconds }) => {
      const samples = ratios(microseconds, direct.microseconds)
      const target = way === 'inject' || way === 'routing' ? workload.targets?.[way] : undefined
      return summary(samples, 2) + (target === undefined ? '' : `<br>${atMost(samples, target)}`)
    })
    rows.push([workload.title, summary(direct.microseconds, 0), ...shown])
    const bars = [direct, ...cells].map(({ way, microseconds }) => ({
      label: TITLES[way].replaceAll('`', ''),
      value: median(microseconds),
      ours: OURS.some((own) => own === way)
    }))
    if (panels.length < 2) panels.push({ title: `Server CPU for each call: ${workload.title}`, unit: 'µs', bars })
  }
  const head = ['', 'Direct HTTP/1.1, µs', ...[...OURS, ...OTHERS].map((way) => TITLES[way])]
  await publish('cpu', `${machine()}.\n\n${table(head, rows)}`)
  await publishFile('benchmarks.svg', drawChart(panels))
}

async function measureWorkload ({ title, needsDatabase }: Workload, cells: Cell[]): Promise<void> {
  for (let set = 1; set <= SETS; set++) {
    const postgres = needsDatabase === true ? startPostgres() : undefined
    await measureCpu(`${title}, set ${set} of ${SETS}`, cells, { ...PACE, database: postgres?.connection.host })
    postgres?.stop()
  }
}

export function compareBatchSizes (): Promise<void> {
  return compareColumns('sizes', [2, 5, 20, 100].map((count) => [`${count} calls`, smallGets(count)]), false)
}

export function compareBodySizes (): Promise<void> {
  return compareColumns('bodies', [1, 2, 4, 8, 16, 64].map((size) => [`${size} KB`, posts(10, size * 1000)]), true)
}

/** Both dispatchers against direct calls, for each of several sets of calls. */
async function compareColumns (
  mark: string, sets: Array<[title: string, calls: Call[]]>, isForced: boolean
): Promise<void> {
  const columns = sets.map(([title, calls]) =>
    ({ title, direct: cell('http1', calls), ours: OURS.map((way) => ({ ...cell(way, calls), isForced })) }))
  const cells = columns.flatMap(({ direct, ours }) => [direct, ...ours])
  await measureCpu(mark, cells, { ...PACE, warmUpMs: 6000, rounds: 11 })
  const rows = OURS.map((way, row) => [
    TITLES[way],
    ...columns.map(({ direct, ours }) => summary(ratios(ours[row]?.microseconds ?? [], direct.microseconds), 2))
  ])
  await publish(mark, table(['', ...columns.map(({ title }) => title)], rows))
}
