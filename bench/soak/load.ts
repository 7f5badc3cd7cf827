// A million sub-requests with faults among them, and then the cost of one as batches grow.
import { startChild, type Child } from '../shared/child.js'
import { inLanes } from '../shared/lanes.js'
import { median, progress } from '../shared/stats.js'
import { SMALL_HEAP, check, hasLeft, megabytes, post, times, type Report } from './checks.js'

const TOTAL = 1_000_000
const WARM_UP = 100_000
const BATCH_SIZE = 50
const LANES = 16
const SIZES = [100, 1000, 10_000]
/** Growth with the square would cost 100 times more for each sub-request at the largest size. */
const LINEAR_WITHIN = 3
/** Each fault takes the place of one sub-request in one batch out of 50. */
const FAULTS = [
  ['/hang', 'TIMEOUT'], ['/gigabyte', 'RESPONSE_TOO_LARGE'], ['/break', 'RESPONSE_BROKEN'], ['/hang', 'disconnect']
] as const
const FAULT_AT = 7

interface State { heap: number, unhandled: number, openStreams: number, produced: number, peakRss: number }

export async function soakLoad (dispatch: string): Promise<Report> {
  progress(`${dispatch}: warming up`)
  const server = await startChild(new URL('server.js', import.meta.url), [dispatch], SMALL_HEAP)
  await load(server, WARM_UP)
  const warm = await server.ask<State>('state')
  const tally = await load(server, TOTAL)
  const end = await server.ask<State>('state')
  const drift = end.heap / warm.heap - 1
  check(Math.abs(drift) <= 0.1, 'the heap has moved by more than 10%')

  const [cut] = await post(server, '/multiplex', [{ path: '/gigabyte' }])
  const last = await server.ask<State>('state')
  check(cut?.error === 'FST_MULTIPLEX_RESPONSE_TOO_LARGE' && last.produced < 2 ** 25, 'the 1 GB stream was not cut')
  check(last.unhandled === 0 && last.openStreams === 0, 'a rejection went unhandled, or a stream stayed open')

  progress(`${dispatch}: growth`)
  const report = {
    'Right results': tally.ok.toLocaleString('en'),
    'Timed out / too large / broken': [tally.TIMEOUT, tally.RESPONSE_TOO_LARGE, tally.RESPONSE_BROKEN].join(' / '),
    'Batches that lost their client': `${tally.disconnect}`,
    'Unhandled rejections / streams left open': `${last.unhandled} / ${last.openStreams}`,
    'Heap after collection, warm → end':
      `${megabytes(warm.heap)} → ${megabytes(end.heap)} (${(100 * drift).toFixed(1)}%)`,
    'The 1 GB stream was cut after': megabytes(last.produced),
    'Peak resident memory until then': megabytes(last.peakRss),
    ...await measureGrowth(server)
  }
  await server.stop()
  return report
}

/** Counts the outcomes. Every result must be the one that its sub-request was due. */
async function load (server: Child, count: number): Promise<Record<'ok' | typeof FAULTS[number][1], number>> {
  const tally = { ok: 0, TIMEOUT: 0, RESPONSE_TOO_LARGE: 0, RESPONSE_BROKEN: 0, disconnect: 0 }
  async function sendBatch (n: number): Promise<void> {
    if (n % 4000 === 3999) progress(`${(n + 1) * BATCH_SIZE} sub-requests`)
    const [faultyPath, fault] = FAULTS[n % 50] ?? []
    const subs = times(BATCH_SIZE, (i) => {
      if (i === FAULT_AT && faultyPath !== undefined) return { path: faultyPath }
      return { path: `/ok/${n}-${i}`, ...i % 5 === 0 && { method: 'POST', body: { i } } }
    })
    if (fault === 'disconnect') {
      check(await post(server, '/tight', subs, 100).then(() => false, hasLeft), 'a hanging batch was answered')
      tally.disconnect++
      return
    }
    for (const [i, { error, body }] of (await post(server, '/tight', subs)).entries()) {
      const due = i === FAULT_AT ? fault : undefined
      const isRight = due === undefined ? body === `${n}-${i}` : error === `FST_MULTIPLEX_${due}`
      if (!isRight) throw new Error(`Batch ${n}, index ${i} got ${body}`)
      tally[due ?? 'ok']++
    }
  }
  await inLanes(times(LANES, () => sendBatch), Array(count / BATCH_SIZE).keys())
  return tally
}

async function measureGrowth (server: Child): Promise<Report> {
  const timed = (make: (i: number) => object) => async (size: number): Promise<number> => {
    const subs = times(size, make)
    const start = performance.now()
    const results = await post(server, '/multiplex', subs)
    check(results.every((result) => result.statusCode === '200'), 'a sub-request failed')
    return 1000 * (performance.now() - start)
  }
  const link = (i: number): object =>
    i === 0 ? { id: '0', path: '/ok/0' } : { id: `${i}`, path: '/ok/{n}', refs: { '/params/n': `${i - 1}#/body` } }
  const weigh = async (size: number): Promise<number> => {
    // V8 keeps the last text that a pattern matched, which would count towards the baseline.
    await post(server, '/multiplex', [{ path: '/ok/0' }])
    const before = await server.ask<number>('heap')
    const [result] = await post(server, '/multiplex', times(size, () => ({ path: `/hold/${size}` })))
    return (Number(result?.body) - before) / 1024
  }
  return {
    'Time for each of 100 / 1,000 / 10,000, parallel': await growth('time', 'µs', timed((i) => ({ path: `/ok/${i}` }))),
    'The same as one chain of references': await growth('the time of a chain', 'µs', timed(link)),
    'Heap for each, with all in flight': await growth('memory', 'KB', weigh)
  }
}

/** The cost of one sub-request at each size, which is flat when the whole grows linearly. */
async function growth (what: string, unit: string, measure: (size: number) => Promise<number>): Promise<string> {
  const samples = SIZES.map((): number[] => [])
  for (let round = 0; round < 9; round++) {
    for (const [i, size] of SIZES.entries()) samples[i]?.push(await measure(size) / size)
  }
  const costs = samples.map(median)
  check(Math.max(...costs) <= LINEAR_WITHIN * Number(costs[0]), `${what} grows faster than the batch`)
  return `${costs.map((cost) => cost.toFixed(1)).join(' / ')} ${unit}`
}
