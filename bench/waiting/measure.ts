// What a user waits for, over connections that are already open.
import { startChild } from '../shared/child.js'
import { overHttp1, overHttp2 } from '../shared/connections.js'
import { inLanes } from '../shared/lanes.js'
import { startProxy } from './proxy.js'
import { progress } from '../shared/stats.js'
import { batched, directly, type Exchange } from '../shared/ways.js'
import { BROWSER_HEADERS, WORKLOADS, itemOf } from '../shared/workloads.js'

export const ROUND_TRIPS = [0, 20, 100] as const
const WARM_UPS = 50

export interface Wait {
  readonly title: string
  /** For each round trip, a sample for each round. */
  readonly milliseconds: number[][]
  bytes: number
}

const fifty = Array.from({ length: 50 }, (_, n) => WORKLOADS.get.call(n + 1))
const ids = [1]
while (ids.length < 5) ids.push(itemOf(ids.at(-1) as number).next)
const chain = ids.map((id) => WORKLOADS.get.call(id))
const byReference = ids.map((_, n) => n === 0 ? { id: '0', path: '/items/1' } : { id: `${n}`, path: '/items/{id}', refs: { '/params/id': `${n - 1}#/body/next` } })

const SCENARIOS: ReadonlyArray<{ title: string, http2?: boolean, lanes: number, exchanges: Exchange[] }> = [
  { title: '50 calls, six HTTP/1.1 connections', lanes: 6, exchanges: fifty.map(directly) },
  { title: '50 calls, HTTP/2', http2: true, lanes: 50, exchanges: fifty.map(directly) },
  { title: '50 calls, batched', lanes: 1, exchanges: [batched(fifty)] },
  { title: 'chain of 5, direct', lanes: 1, exchanges: chain.map(directly) },
  { title: 'chain of 5, by references', lanes: 1, exchanges: [batched(chain, byReference)] }
]

export async function measureWaits (rounds: number): Promise<Wait[]> {
  const [http1, http2] = [await startChild(new URL('../shared/server.js', import.meta.url), ['inject']), await startChild(new URL('../shared/server.js', import.meta.url), ['http2'])]
  const waits = SCENARIOS.map(({ title }): Wait => ({ title, milliseconds: ROUND_TRIPS.map(() => []), bytes: 0 }))
  for (const [column, roundTrip] of ROUND_TRIPS.entries()) {
    progress(`waiting times at ${roundTrip} ms round trip`)
    const runs = await Promise.all(SCENARIOS.map(async (scenario, row) => {
      const proxy = await startProxy((scenario.http2 === true ? http2 : http1).port, roundTrip)
      const client = await (scenario.http2 === true ? overHttp2 : overHttp1)(proxy.port, scenario.lanes, BROWSER_HEADERS)
      return { proxy, client, exchanges: scenario.exchanges, wait: waits[row] as Wait }
    }))
    for (let round = roundTrip === 0 ? -WARM_UPS : -1; round < rounds; round++) {
      for (const { proxy, client, exchanges, wait } of runs) {
        proxy.bytes = 0
        const start = performance.now()
        await inLanes(client.lanes, exchanges)
        if (round >= 0) wait.milliseconds[column]?.push(performance.now() - start)
        wait.bytes = proxy.bytes
      }
    }
    for (const { proxy, client } of runs) {
      client.close()
      proxy.close()
    }
  }
  await Promise.all([http1.stop(), http2.stop()])
  return waits
}
