// Batched against individual calls, on this machine.
import { writeFile } from 'node:fs/promises'
import { drawChart } from '../shared/chart.js'
import { cell, measureCpu, type Cell } from './measure.js'
import { ROUND_TRIPS, measureWaits, type Wait } from '../waiting/measure.js'
import { inDocs, publish, shouldWrite } from '../shared/publish.js'
import { machine, median, ratios, summary, table } from '../shared/stats.js'
import { TITLES, isDirect, type Way } from '../shared/ways.js'
import { WORKLOADS } from '../shared/workloads.js'

const SIZES = [1, 5, 20, 100]
const BATCHING: Way[] = ['trpc', 'bare', 'inject', 'routing', 'floor']

export async function runSuite (): Promise<void> {
  const headline = await measureHeadline()
  const overhead = await measureOverhead()
  const grids: string[] = []
  for (const workload of Object.values(WORKLOADS)) {
    const cells = [cell('http1'), cell('http2'), ...BATCHING.flatMap((way) => SIZES.map((size) => cell(way, size)))]
    await measureCpu(workload.title, workload, cells, { warmUpMs: 2000, sliceMs: 300, rounds: 7 })
    grids.push(`### ${workload.title}\n\n${grid(cells)}`)
  }
  const waits = await measureWaits(7)

  await publish('targets', `${machine()}.\n\n${targets(headline, overhead)}`)
  await publish('waits', table(
    ['', ...ROUND_TRIPS.map((ms) => `${ms} ms round trip`), 'Bytes on the wire'],
    waits.map(({ title, milliseconds, bytes }) => [title, ...milliseconds.map((samples) => summary(samples)), bytes.toLocaleString('en')])
  ))
  await publish('cpu', grids.join('\n\n'))
  if (shouldWrite) await writeFile(inDocs('benchmarks.svg'), chart(headline, waits))
}

/** Two processes of the same code can differ by several percent, so the targets pool fresh ones. */
async function measureHeadline (): Promise<Cell[]> {
  const cells = [cell('http1'), cell('http2'), ...BATCHING.map((way) => cell(way, 20)), cell('inject', 100), cell('routing', 100)]
  for (let set = 1; set <= 3; set++) await measureCpu(`targets, set ${set} of 3`, WORKLOADS.get, cells, { warmUpMs: 2000, sliceMs: 300, rounds: 10 })
  return cells
}

/** A small difference needs many short rounds, close together. */
async function measureOverhead (): Promise<number[]> {
  const [without, registered] = [cell('http1'), cell('registered')]
  for (let set = 1; set <= 6; set++) {
    await measureCpu(`overhead, set ${set} of 6`, WORKLOADS.get, set % 2 === 0 ? [without, registered] : [registered, without], { warmUpMs: 2000, sliceMs: 100, rounds: 50 })
  }
  return ratios(registered.microseconds, without.microseconds)
}

function targets (cells: readonly Cell[], overhead: number[]): string {
  const cpu = (way: Way, size = 20): number[] => (cells.find((one) => one.way === way && (one.size === size || isDirect(way))) as Cell).microseconds
  const row = (title: string, samples: number[], bound: 'at most' | 'at least', must: number, aim: number): string[] => {
    const verdict = (limit: number): string => `${bound} ${limit}×: ${(bound === 'at most' ? median(samples) <= limit : median(samples) >= limit) ? 'met' : '**missed**'}`
    return [title, summary(samples, must < 1.1 ? 3 : 2), verdict(must), verdict(aim)]
  }
  return table(['20 small GETs a batch', 'Ratio', 'Must reach', 'Aim'], [
    row('`inject`: CPU per call against the bare `Promise.all`', ratios(cpu('inject'), cpu('bare')), 'at most', 1.3, 1),
    row('`routing`: calls per CPU second against direct HTTP/1.1', ratios(cpu('http1'), cpu('routing')), 'at least', 3, 5),
    row('`routing`: calls per CPU second against tRPC\'s batching', ratios(cpu('trpc'), cpu('routing')), 'at least', 4, 8),
    row('`inject`: CPU per call at 100 a batch against 20', ratios(cpu('inject', 100), cpu('inject')), 'at most', 1.2, 1),
    row('`routing`: CPU per call at 100 a batch against 20', ratios(cpu('routing', 100), cpu('routing')), 'at most', 1.2, 1),
    row('CPU of a direct request, with the plugin registered against without', overhead, 'at most', 1.03, 1)
  ])
}

function grid (cells: readonly Cell[]): string {
  const show = ({ microseconds, perSecond }: Cell): string => `${summary(microseconds)} (${(median(perSecond) / 1000).toFixed(1)}k)`
  const rows = [...new Set(cells.map((one) => one.way))].map((way) => {
    const own = cells.filter((one) => one.way === way).map(show)
    return [TITLES[way], ...SIZES.map((_, column) => own[column] ?? '')]
  })
  return table(['', ...SIZES.map((size) => `${size} a request`)], rows)
}

function chart (cells: readonly Cell[], waits: readonly Wait[]): string {
  return drawChart([{
    title: 'What a user waits for, at 20 ms round trip',
    unit: 'ms',
    bars: waits.map(({ title, milliseconds }) => ({ label: title, value: median(milliseconds[ROUND_TRIPS.indexOf(20)] as number[]), ours: /batched|references/.test(title) }))
  }, {
    title: 'Server CPU for each small GET, 20 a batch',
    unit: 'µs',
    bars: cells.filter(({ size }) => size !== 100).map(({ way, microseconds }) => ({ label: TITLES[way], value: median(microseconds), ours: way === 'inject' || way === 'routing' }))
  }])
}
