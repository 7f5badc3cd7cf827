// How far one batch at the default `maxResponseBytes` raises the server's peak memory.
import { publish } from '../shared/publish.js'
import { progress, ratios, summary, table } from '../shared/stats.js'
import { TITLES, startServer, type Way } from '../shared/ways.js'

const ROUNDS = 5
const PATHS = Array.from({ length: 16 }, (_, n) => `/megabyte/${n}`)
const AT_LEAST_BYTES = 16 * 1_040_000
const FRAMES = 'application/vnd.multiplex.frames'
const FORMS = { frames: FRAMES, 'streamed frames': `${FRAMES};stream=true`, JSON: 'application/json' }

export async function measureMemory (): Promise<void> {
  progress('memory')
  const direct = await sample('registered', undefined)
  const rows = [[TITLES.http1, summary(direct), '']]
  for (const way of ['inject', 'routing'] as const) {
    for (const [form, accept] of Object.entries(FORMS)) {
      const samples = await sample(way, accept)
      rows.push([`${TITLES[way]}, ${form}`, summary(samples), summary(ratios(samples, direct))])
    }
  }
  await publish('memory', table(['', 'Rise of peak memory, MB', 'Against direct'], rows))
}

/** Each sample has a fresh server, because a peak never comes down. Without `accept`, the calls go direct. */
async function sample (way: Way, accept: string | undefined): Promise<number[]> {
  const samples: number[] = []
  for (let round = 0; round < ROUNDS; round++) {
    const server = await startServer({ way })
    await download(server.origin, ['/item/1'], accept)
    const before = await server.ask<number>('peakBytes')
    if (await download(server.origin, PATHS, accept) < AT_LEAST_BYTES) throw new Error('The answers are not whole')
    samples.push((await server.ask<number>('peakBytes') - before) / 1e6)
    await server.stop()
  }
  return samples
}

/** Returns the bytes that came. */
async function download (origin: string, paths: string[], accept: string | undefined): Promise<number> {
  const body = JSON.stringify(paths.map((path) => ({ path })))
  const calls = accept === undefined
    ? paths.map((path) => fetch(origin + path))
    : [fetch(`${origin}/multiplex`, { method: 'POST', headers: { accept, 'content-type': 'application/json' }, body })]
  const bodies = await Promise.all(calls.map(async (call) => await (await call).arrayBuffer()))
  return bodies.reduce((sum, bytes) => sum + bytes.byteLength, 0)
}
