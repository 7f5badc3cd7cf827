// The tables about the server's CPU.
import type { Call } from '../shared/api.js'
import { drawChart } from '../shared/chart.js'
import { findPostgres, startPostgres } from '../shared/postgres.js'
import { publish, publishFile } from '../shared/publish.js'
import { machine, median, ratios, summary, table } from '../shared/stats.js'
import { TITLES, type Way } from '../shared/ways.js'
import { measureCpu, pair, type Pair } from './measure.js'
import { WORKLOADS, posts, smallGets, type Workload } from './workloads.js'

const OURS: Way[] = ['inject', 'routing']
const WAYS: Way[] = [...OURS, 'capnweb', 'orpc', 'trpc']
/** The samples of several fresh processes are pooled. */
const SETS = 2
/** V8 optimises for about four seconds of each way's load, on threads whose CPU would be counted. */
const PACE = { warmUpMs: 8000, sliceMs: 250, rounds: 7 }
/** V8 picks what to optimise by how often it has run, so with few batches in a second that takes longer. */
const SLOW_PACE = { ...PACE, warmUpMs: 22_000 }

const cellsOf = (pairs: Pair[]): Array<Pair['own']> => pairs.flatMap(({ own, direct }) => [direct, own])
const ratiosOf = ({ own, direct }: Pair): number[] => ratios(own.microseconds, direct.microseconds)

export async function compareWays (): Promise<void> {
  const rows: string[][] = []
  const panels = []
  for (const workload of WORKLOADS) {
    if (workload.needsDatabase === true && findPostgres() === undefined) {
      console.error(`Skipped, because PostgreSQL is not installed: ${workload.title}`)
      continue
    }
    const pairs = WAYS.map((way) => pair(way, workload.calls))
    await measureWorkload(workload, pairs)

    const direct = pairs.flatMap((one) => one.direct.microseconds)
    rows.push([workload.title, summary(direct, 0), ...pairs.map((one) => summary(ratiosOf(one), 2))])
    const bars = pairs.map(({ own: { way, microseconds } }) =>
      ({ label: TITLES[way].replaceAll('`', ''), value: median(microseconds), ours: OURS.includes(way) }))
    bars.unshift({ label: TITLES.http1, value: median(direct), ours: false })
    if (panels.length < 2) panels.push({ title: `Server CPU for each call: ${workload.title}`, unit: 'µs', bars })
  }
  const head = ['', 'Direct HTTP/1.1, µs', ...WAYS.map((way) => TITLES[way])]
  await publish('cpu', `${machine()}.\n\n${table(head, rows)}`)
  await publishFile('benchmarks.svg', drawChart(panels))
}

async function measureWorkload ({ title, needsDatabase, shares, isSlow }: Workload, pairs: Pair[]): Promise<void> {
  const pace = isSlow === true ? SLOW_PACE : PACE
  for (let set = 1; set <= SETS; set++) {
    const postgres = needsDatabase === true ? startPostgres() : undefined
    const database = postgres?.connection.host
    await measureCpu(`${title}, set ${set} of ${SETS}`, cellsOf(pairs), { ...pace, database, shares })
    postgres?.stop()
  }
}

export function compareBatchSizes (): Promise<void> {
  return compareColumns('sizes', [2, 5, 100].map((count) => [`${count} calls`, smallGets(count)]), false)
}

export function compareBodySizes (): Promise<void> {
  return compareColumns('bodies', [1, 2, 4, 8, 16, 64].map((size) => [`${size} KB`, posts(10, size * 1000)]), true)
}

/** Both dispatchers against direct calls, for each of several sets of calls. */
async function compareColumns (
  mark: string, sets: Array<[title: string, calls: Call[]]>, isForced: boolean
): Promise<void> {
  const columns = sets.map(([title, calls]) => ({ title, pairs: OURS.map((way) => pair(way, calls, isForced)) }))
  await measureCpu(mark, cellsOf(columns.flatMap(({ pairs }) => pairs)), { ...PACE, warmUpMs: 12_000 })
  const rows = OURS.map((way, row) =>
    [TITLES[way], ...columns.map(({ pairs }) => summary(ratiosOf(pairs[row] as Pair), 2))])
  await publish(mark, table(['', ...columns.map(({ title }) => title)], rows))
}
