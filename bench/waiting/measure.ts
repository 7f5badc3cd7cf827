// What a user waits for, and what crosses the wire, over connections that are already open.
import { overHttp1, overHttp2, type Lane } from '../shared/connections.js'
import type { Exchange } from '../shared/exchanges.js'
import { inLanes } from '../shared/lanes.js'
import { publish } from '../shared/publish.js'
import { progress, summary, table } from '../shared/stats.js'
import { startServer } from '../shared/ways.js'
import { startProxy } from '../shared/proxy.js'
import { INDEPENDENT, WATERFALL, type Scenario } from './scenarios.js'

const ROUND_TRIPS = [0, 20, 100]
const ROUNDS = 9
const WARM_UPS = 200

/** A scenario with its server, behind one proxy for each round trip. */
interface Track {
  /** Runs it once, and gives the time and the bytes. */
  run: (roundTrip: number) => Promise<{ milliseconds: number, bytes: number }>
  close: () => Promise<void>
}

export async function measureWaits (): Promise<void> {
  const scenarios = [...INDEPENDENT, ...WATERFALL]
  const rows = []
  for (const scenario of scenarios) {
    const track = await openTrack(scenario, false)
    for (let round = 0; round < WARM_UPS; round++) await track.run(0)
    rows.push({ scenario, track, times: ROUND_TRIPS.map((): number[] => []) })
  }
  for (const [column, roundTrip] of ROUND_TRIPS.entries()) {
    progress(`waiting times at ${roundTrip} ms round trip`)
    // The first round fills HTTP/2's header tables.
    for (const { track } of rows) await track.run(roundTrip)
    for (let round = 0; round < ROUNDS; round++) {
      for (const { track, times } of rows) times[column]?.push((await track.run(roundTrip)).milliseconds)
    }
  }

  const cells: string[][] = []
  for (const { scenario, track, times } of rows) {
    const bytes = [await bytesOf(track), await bytesOf(await openTrack(scenario, true))]
    cells.push([scenario.title, ...times.map((samples) => summary(samples)), ...bytes])
  }
  const head = ['', ...ROUND_TRIPS.map((ms) => `${ms} ms round trip`), 'Bytes', 'Bytes with gzip']
  await publish('waits', table(head, cells))
}

/** Closes the track. */
async function bytesOf (track: Track): Promise<string> {
  await track.run(0)
  const { bytes } = await track.run(0)
  await track.close()
  return bytes.toLocaleString('en')
}

async function openTrack ({ way, lanes, stages: stagesFor }: Scenario, compresses: boolean): Promise<Track> {
  const server = await startServer({ way, compresses })
  const stages = await stagesFor(server.origin)
  const links = await Promise.all(ROUND_TRIPS.map(async (roundTrip) => {
    const proxy = await startProxy(server.port, roundTrip)
    return { roundTrip, proxy, client: await (way === 'http2' ? overHttp2 : overHttp1)(proxy.port, lanes) }
  }))
  const inTurn = (send: Lane) => async (job: Exchange[]): Promise<void> => {
    for (const exchange of job) await send(exchange)
  }

  return {
    async run (roundTrip) {
      const link = links.find((one) => one.roundTrip === roundTrip)
      if (link === undefined) throw new Error(`There is no proxy for ${roundTrip} ms`)
      link.proxy.bytes = 0
      const start = performance.now()
      for (const jobs of stages) await inLanes(link.client.lanes.map(inTurn), jobs)
      return { milliseconds: performance.now() - start, bytes: link.proxy.bytes }
    },
    async close () {
      for (const { proxy, client } of links) {
        client.close()
        proxy.close()
      }
      await server.stop()
    }
  }
}
