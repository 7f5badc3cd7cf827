// Server CPU for each call.
import { createMultiplexFetch } from 'fastify-multiplex/client'
import type { Call } from '../shared/api.js'
import type { Child } from '../shared/child.js'
import { overHttp1, overHttp2, type Lanes } from '../shared/connections.js'
import { batched, directly, record, type Exchange } from '../shared/exchanges.js'
import { progress } from '../shared/stats.js'
import { isDirect, startServer, type Way } from '../shared/ways.js'

/** Requests in flight. Direct calls get more, so that their server never waits for work. */
export const LANES = { direct: 32, batched: 4 }

/** One way with one set of calls, and a sample for each round. */
export interface Cell {
  readonly way: Way
  /** The way whose server answers. */
  readonly host: Way
  readonly calls: readonly Call[]
  /** Sends them through `fetch.batch`, for bodies that the client would rather send directly. */
  readonly isForced?: boolean
  readonly microseconds: number[]
}

export interface Pace {
  warmUpMs: number
  sliceMs: number
  rounds: number
  database?: string
  shares?: boolean
}

/** Its connections stay open: new ones make V8 compile code again, which would be measured too. */
interface Run extends Lanes {
  readonly cell: Cell
  readonly server: Child
  readonly exchanges: readonly Exchange[]
}

export const cell = (way: Way, calls: readonly Call[]): Cell => ({ way, host: way, calls, microseconds: [] })

/** Processes of the same code differ by up to a tenth, so a way is held against direct calls to its own. */
export interface Pair { readonly own: Cell, readonly direct: Cell }

export function pair (way: Way, calls: readonly Call[], isForced = false): Pair {
  return { own: { ...cell(way, calls), isForced }, direct: { ...cell('http1', calls), host: way } }
}

/** Starts a fresh server for each way, warms it up, and then visits the cells in turn, round after round. */
export async function measureCpu (label: string, cells: readonly Cell[], pace: Pace): Promise<void> {
  progress(label)
  const servers = new Map<Way, Child>()
  const runs: Run[] = []
  try {
    for (const cell of cells) {
      const server = servers.get(cell.host) ?? await startServer({ ...pace, way: cell.host })
      servers.set(cell.host, server)
      const exchanges = await exchangesFor(cell, server, pace.database !== undefined)
      const count = Math.max(LANES.batched, Math.floor(LANES.direct / sizeOf(cell)))
      const connect = cell.way === 'http2' ? overHttp2 : overHttp1
      runs.push({ cell, server, exchanges, ...await connect(server.port, count) })
    }
    // The cells of one way share its warm-up.
    await takeTurns(runs, pace.warmUpMs * servers.size / runs.length, pace)
  } finally {
    for (const run of runs) run.close()
    await Promise.all([...servers.values()].map((server) => server.stop()))
  }
}

export async function takeTurns (runs: readonly Run[], warmUpMs: number, { rounds, sliceMs }: Pace): Promise<void> {
  // In turns too, because V8 shrinks the heap of a process that is idle for long.
  for (let warm = 0; warm < warmUpMs; warm += sliceMs) {
    for (const run of runs) await load(run, sliceMs)
  }
  for (let round = 0; round < rounds; round++) {
    // Back and forth, so that no cell always follows the same neighbour.
    const inTurn = round % 2 === 0 ? runs : runs.toReversed()
    for (const run of inTurn) run.cell.microseconds.push(await load(run, sliceMs))
  }
}

async function exchangesFor ({ way, calls, isForced }: Cell, server: Child, needsToken: boolean): Promise<Exchange[]> {
  const token = needsToken ? { authorization: `Bearer ${await server.ask<string>('token')}` } : undefined
  if (isDirect(way)) return calls.map((call) => directly(call, token))
  if (isForced !== true) return [await batched(way, server.origin, calls, token)]

  const headers = { accept: '*/*', 'content-type': 'application/json' }
  const subs = calls.map(({ method, path, body }) => ({ method, path, headers, body }))
  const act = async (): Promise<unknown[]> => {
    const responses = await createMultiplexFetch({ endpoint: `${server.origin}/multiplex` }).batch(subs)
    return await Promise.all(responses.map((response) => response.json()))
  }
  return [await record(act, calls.map((call) => call.expected))]
}

/** The calls in one request. */
function sizeOf ({ way, calls }: Cell): number {
  return isDirect(way) ? 1 : calls.length
}

/** Returns the microseconds for each call. */
async function load ({ cell, server, exchanges, lanes }: Run, ms: number): Promise<number> {
  let sent = 0
  const before = await server.ask<number>('cpu')
  const end = performance.now() + ms
  await Promise.all(lanes.map(async (send) => {
    while (performance.now() < end) await send(exchanges[sent++ % exchanges.length] as Exchange)
  }))
  return (await server.ask<number>('cpu') - before) / (sent * sizeOf(cell))
}
