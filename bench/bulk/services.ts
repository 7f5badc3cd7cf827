// Calls between services: the throughput of five ways, with 100 calls in flight.
import { createMultiplexFetch } from 'fastify-multiplex/client'
import { Pool } from 'undici'
import { cpuMicroseconds } from '../shared/child.js'
import { publish } from '../shared/publish.js'
import { median, progress, ratios, summary, table } from '../shared/stats.js'
import { startServer } from '../shared/ways.js'

const IN_FLIGHT = 100
const ROUNDS = 5
const ROUND_MS = 1000

/** `send` makes `size` calls, and parses their JSON. */
interface Way { title: string, size: number, send: () => Promise<unknown> }
interface Round { perSecond: number, cpu: number }

export async function measureServices (): Promise<void> {
  progress('services')
  const server = await startServer({ way: 'inject' })
  const pool = new Pool(server.origin, { connections: IN_FLIGHT })
  const ways = waysTo(server.origin, pool).map((way) => ({ ...way, rounds: [] as Round[] }))
  for (const way of ways) await run(way)
  for (let round = 0; round < ROUNDS; round++) {
    for (const way of ways) way.rounds.push(await run(way))
  }
  await pool.close()
  await server.stop()
  const speeds = ways.map(({ rounds }) => rounds.map(({ perSecond }) => perSecond))
  const rows = ways.map(({ title, rounds }, place) =>
    [title, summary(ratios(speeds[place] ?? [], speeds[0] ?? []), 2), median(rounds.map(({ cpu }) => cpu)).toFixed(0)])
  await publish('services', table(['', 'Throughput against undici', 'The caller\'s CPU for a call, µs'], rows))
}

function waysTo (origin: string, pool: Pool): Way[] {
  const client = createMultiplexFetch({ endpoint: `${origin}/multiplex` })
  const path = (n: number): string => `/item/${n % IN_FLIGHT}`
  let count = 0
  const direct = async (): Promise<unknown> => (await pool.request({ method: 'GET', path: path(count++) })).body.json()
  const rawBatch = (size: number): Way => ({
    title: `Raw batches of ${size}, with undici`,
    size,
    async send () {
      const body = JSON.stringify(Array.from({ length: size }, (_, n) => ({ path: path(n) })))
      const headers = { 'content-type': 'application/json' }
      const response = await pool.request({ method: 'POST', path: '/multiplex', headers, body })
      return (await response.body.json() as Array<{ body: string }>).map((result) => JSON.parse(result.body))
    }
  })
  return [
    { title: 'Direct, with undici', size: 1, send: direct },
    { title: 'Direct, with `fetch`', size: 1, send: async () => (await fetch(origin + path(count++))).json() },
    { title: 'The client', size: 1, send: async () => (await client(path(count++))).json() },
    ...[5, 20, 100].map(rawBatch)
  ]
}

async function run ({ size, send }: Way): Promise<Round> {
  const [startedAt, cpuBefore] = [performance.now(), cpuMicroseconds()]
  let calls = 0
  await Promise.all(Array.from({ length: IN_FLIGHT / size }, async () => {
    for (; performance.now() < startedAt + ROUND_MS; calls += size) await send()
  }))
  return { perSecond: 1000 * calls / (performance.now() - startedAt), cpu: (cpuMicroseconds() - cpuBefore) / calls }
}
