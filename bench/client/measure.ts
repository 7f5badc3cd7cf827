// The client's own CPU for each call, beside that of plain `fetch`. This process makes the calls.
import { createMultiplexFetch } from 'fastify-multiplex/client'
import { WORKLOADS } from '../cpu/workloads.js'
import type { Call } from '../shared/api.js'
import { cpuMicroseconds } from '../shared/child.js'
import { throughFetch, type Caller } from '../shared/clients.js'
import { publish } from '../shared/publish.js'
import { progress, ratios, summary, table } from '../shared/stats.js'
import { startServer } from '../shared/ways.js'

const WARM_UP_MS = 2000
const SLICE_MS = 300
const ROUNDS = 11

export async function measureClient (): Promise<void> {
  const server = await startServer({ way: 'routing' })
  const rows: string[][] = []
  for (const { title, calls } of WORKLOADS.filter((workload) => workload.needsDatabase !== true)) {
    progress(`client: ${title}`)
    const batching = createMultiplexFetch({ endpoint: `${server.origin}/multiplex` })
    const plain = { caller: throughFetch(fetch, server.origin), samples: [] as number[] }
    const ours = { caller: throughFetch(batching, server.origin), samples: [] as number[] }
    for (const { caller } of [plain, ours]) await load(caller, calls, WARM_UP_MS)
    for (let round = 0; round < ROUNDS; round++) {
      for (const { caller, samples } of [plain, ours]) samples.push(await load(caller, calls, SLICE_MS))
    }
    const against = ratios(ours.samples, plain.samples)
    rows.push([title, summary(plain.samples, 0), summary(against, 2)])
  }
  await server.stop()
  await publish('client', table(['', 'Plain `fetch`, µs', 'The client against it'], rows))
}

/** Returns the microseconds for each call. Only the last answers are checked, after the clock has stopped. */
async function load (caller: Caller, calls: readonly Call[], ms: number): Promise<number> {
  const before = cpuMicroseconds()
  let values: unknown[] = []
  let made = 0
  for (const end = performance.now() + ms; performance.now() < end; made += calls.length) {
    values = await Promise.all(calls.map(caller))
  }
  const spent = cpuMicroseconds() - before
  if (calls.some(({ expected }, n) => JSON.stringify(values[n]) !== expected)) throw new Error('Wrong answer')
  return spent / made
}
