// A million sub-requests on each dispatcher, with faults. It exits with 1 when a check fails.
import type { MultiplexResult } from 'fastify-multiplex'
import { startChild, type Child } from '../shared/child.js'
import { inLanes } from '../shared/lanes.js'
import { publish } from '../shared/publish.js'
import { machine, median, progress, table } from '../shared/stats.js'

const [TOTAL, WARM_UP, BATCH_SIZE, LANES] = [1_000_000, 100_000, 50, 16]
const SIZES = [100, 1000, 10_000]
/** Growth with the square would cost 100 times more for each sub-request at the largest size. */
const LINEAR_WITHIN = 3
/** Each fault takes the place of one sub-request in one batch out of 50. */
const FAULTS = [['/hang', 'TIMEOUT'], ['/gigabyte', 'RESPONSE_TOO_LARGE'], ['/break', 'RESPONSE_BROKEN'], ['/hang', 'disconnect']] as const

interface State { heap: number, unhandled: number, openStreams: number, produced: number, peakRss: number }

const megabytes = (bytes: number): string => `${(bytes / 2 ** 20).toFixed(1)} MB`

function check (holds: boolean, what: string): void {
  if (holds) return
  console.error(`FAILED: ${what}`)
  process.exitCode = 1
}

async function post (server: Child, path: string, subs: object[], ms = 60_000): Promise<MultiplexResult[]> {
  const response = await fetch(`http://127.0.0.1:${server.port}${path}`, {
    method: 'POST', headers: { 'content-type': 'application/json' }, body: JSON.stringify(subs), signal: AbortSignal.timeout(ms)
  })
  const results = await response.json() as MultiplexResult[]
  if (results.length !== subs.length) throw new Error(`${subs.length} sub-requests got ${JSON.stringify(results).slice(0, 200)}`)
  return results
}

/** Counts the outcomes. Every result must be the one that its sub-request was due. */
async function load (server: Child, count: number): Promise<Record<string, number>> {
  const tally: Record<string, number> = { ok: 0, TIMEOUT: 0, RESPONSE_TOO_LARGE: 0, RESPONSE_BROKEN: 0, disconnect: 0 }
  const add = (outcome: string): void => { tally[outcome] = (tally[outcome] as number) + 1 }
  await inLanes(Array(LANES).fill(async (n: number) => {
    if (n % 4000 === 3999) progress(`${(n + 1) * BATCH_SIZE} sub-requests`)
    const [path, fault] = FAULTS[n % 50] ?? []
    const subs = Array.from({ length: BATCH_SIZE }, (_, i) =>
      i === 7 && path !== undefined ? { path } : { path: `/ok/${n}-${i}`, ...i % 5 === 0 && { method: 'POST', body: { i } } })
    if (fault === 'disconnect') {
      return await post(server, '/tight', subs, 100).then(() => check(false, 'a hanging batch was answered'), (error: Error) => {
        if (error.name !== 'TimeoutError') throw error
        add(fault)
      })
    }
    for (const [i, { error, body }] of (await post(server, '/tight', subs)).entries()) {
      const due = i === 7 ? fault : undefined
      if (due === undefined ? body !== `${n}-${i}` : error !== `FST_MULTIPLEX_${due}`) throw new Error(`Batch ${n}, index ${i} got ${body}`)
      add(due ?? 'ok')
    }
  }), Array(count / BATCH_SIZE).keys())
  return tally
}

/** The cost of one sub-request at each size, which is flat when the whole grows linearly. */
async function growth (what: string, unit: string, measure: (size: number) => Promise<number>): Promise<string> {
  const samples = SIZES.map((): number[] => [])
  for (let round = 0; round < 9; round++) {
    for (const [i, size] of SIZES.entries()) samples[i]?.push(await measure(size) / size)
  }
  const costs = samples.map(median)
  check(Math.max(...costs) <= LINEAR_WITHIN * (costs[0] as number), `${what} grows faster than the batch`)
  return `${costs.map((cost) => cost.toFixed(1)).join(' / ')} ${unit}`
}

async function soak (dispatch: string): Promise<Record<string, string>> {
  progress(`${dispatch}: warming up`)
  const server = await startChild('../soak/server.js', dispatch, ['--expose-gc', '--max-old-space-size=256'])
  await load(server, WARM_UP)
  const warm = await server.ask<State>('state')
  const tally = await load(server, TOTAL)
  const end = await server.ask<State>('state')
  check(Math.abs(end.heap / warm.heap - 1) <= 0.1, 'the heap has moved by more than 10%')

  const [cut] = await post(server, '/multiplex', [{ path: '/gigabyte' }])
  const last = await server.ask<State>('state')
  check(cut?.error === 'FST_MULTIPLEX_RESPONSE_TOO_LARGE' && last.produced < 2 ** 25, 'the 1 GB stream was not cut')
  check(last.unhandled === 0 && last.openStreams === 0, 'a rejection went unhandled, or a stream stayed open')

  progress(`${dispatch}: growth`)
  const timed = (make: (i: number) => object) => async (size: number): Promise<number> => {
    const subs = Array.from({ length: size }, (_, i) => make(i))
    const start = performance.now()
    check((await post(server, '/multiplex', subs)).every((result) => result.statusCode === '200'), 'a sub-request failed')
    return 1000 * (performance.now() - start)
  }
  const report = {
    'Right answers': (tally.ok as number).toLocaleString('en'),
    'Timed out / too large / broken': [tally.TIMEOUT, tally.RESPONSE_TOO_LARGE, tally.RESPONSE_BROKEN].join(' / '),
    'Batches that lost their client': `${tally.disconnect}`,
    'Unhandled rejections / streams left open': `${last.unhandled} / ${last.openStreams}`,
    'Heap after collection, warm → end': `${megabytes(warm.heap)} → ${megabytes(end.heap)} (${(100 * (end.heap / warm.heap - 1)).toFixed(1)}%)`,
    'The 1 GB stream was cut after': megabytes(last.produced),
    'Peak resident memory until then': megabytes(last.peakRss),
    'Time for each of 100 / 1,000 / 10,000, parallel': await growth('time', 'µs', timed((i) => ({ path: `/ok/${i}` }))),
    'The same as one chain of references': await growth('the time of a chain', 'µs', timed((i) =>
      i === 0 ? { id: '0', path: '/ok/0' } : { id: `${i}`, path: '/ok/{n}', refs: { '/params/n': `${i - 1}#/body` } })),
    'Heap for each, with all in flight': await growth('memory', 'KB', async (size) => {
      // V8 keeps the last text that a pattern matched, which would count towards the baseline.
      await post(server, '/multiplex', [{ path: '/ok/0' }])
      const before = await server.ask<number>('heap')
      const [result] = await post(server, '/multiplex', Array(size).fill({ path: `/hold/${size}` }))
      return (Number(result?.body) - before) / 1024
    })
  }
  await server.stop()
  return report
}

setTimeout(() => { throw new Error('The soak was stopped after 15 minutes') }, 15 * 60_000).unref()
const [inject, routing] = [await soak('inject'), await soak('routing')]
await publish('soak', `${machine()}.\n\n${table(['', '`inject`', '`routing`'], Object.keys(inject).map((row) => [row, `${inject[row]}`, `${routing[row]}`]))}`)
