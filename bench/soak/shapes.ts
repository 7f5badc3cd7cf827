// Generated batches against a server with a small heap. They are judged by that process: its life, heap and stalls.
import http from 'node:http'
import { setTimeout as sleep } from 'node:timers/promises'
import { startChild, type Child } from '../shared/child.js'
import { progress } from '../shared/stats.js'
import { SMALL_HEAP, check, megabytes, times, type Report } from './checks.js'
import { generate, type Generated, type Limits } from './generator.js'

export interface Cost { stall: number, heap: number, cpu: number }

export const DEFAULT_LIMITS: Limits = { maxRequests: 100, bodyLimit: 2 ** 20 }
const HIGH_LIMITS: Limits = { maxRequests: 10_000, bodyLimit: 10 * 2 ** 20 }
const MAX_STALL_MS = 500
/** Every so many batches, a crowd sends that one at once. */
const CROWD_EVERY = 10
const CROWD = 30
const MANNERS = ['reads', 'stalls', 'leaves'] as const

export function startShapesServer (dispatch: string, limits: Limits): Promise<Child> {
  return startChild(new URL('shapes-server.js', import.meta.url), [dispatch, JSON.stringify(limits)], SMALL_HEAP)
}

/** Gives the status, or 0 for a client that got none. */
export function send (
  { origin }: Child, { path, headers, body }: Generated, manner: typeof MANNERS[number] = 'reads'
): Promise<number> {
  return new Promise((resolve) => {
    const signal = AbortSignal.timeout({ reads: 60_000, stalls: 2500, leaves: 150 }[manner])
    const options = { method: 'POST', headers, signal, agent: false, maxHeaderSize: 2 ** 26 }
    let status = 0
    const request = http.request(origin + path, options, (response) => {
      status = Number(response.statusCode)
      if (manner !== 'stalls') response.resume()
    })
    request.on('error', () => {}).on('close', () => resolve(status)).end(body)
  })
}

/** Results, or a refusal that says why. */
export function isOrderly (status: number): boolean {
  return [200, 400, 413, 503].includes(status)
}

async function tryShapes (dispatch: string, limits: Limits, firstSeed: number, minutes: number): Promise<Report> {
  const server = await startShapesServer(dispatch, limits)
  const costs: Array<Cost & { about: string }> = []
  const end = performance.now() + minutes * 60_000
  for (let seed = firstSeed; performance.now() < end; seed++) {
    const batch = generate(seed, limits)
    const about = `seed ${seed}: ${batch.shape}`
    // Node's client may lose the 413 for a body that the server stops reading.
    if (Buffer.byteLength(batch.body) > limits.bodyLimit) continue
    try {
      await server.ask('cost')
      const status = await send(server, batch)
      costs.push({ ...await server.ask<Cost>('cost'), about })
      check(isOrderly(status), `${about} got status ${status}`)
      if (seed % CROWD_EVERY === 0) await sendInCrowd(server, batch, about)
    } catch (error) {
      throw new Error(`The server did not survive ${about}`, { cause: error })
    }
  }
  const liveHeap = await server.ask<number>('liveHeap')
  await server.stop()

  const worst = (figure: keyof Cost): Cost & { about: string } =>
    costs.reduce((most, cost) => cost[figure] > most[figure] ? cost : most)
  const [stall, heap, cpu] = [worst('stall'), worst('heap'), worst('cpu')]
  if (limits === DEFAULT_LIMITS) check(stall.stall <= MAX_STALL_MS, `${stall.about} stalled for ${stall.stall} ms`)
  const at = `At ${limits.maxRequests.toLocaleString('en')} calls and ${megabytes(limits.bodyLimit)}`
  return {
    [`${at}: batches / heap left after them`]: `${costs.length} / ${megabytes(liveHeap)}`,
    [`${at}: longest stall`]: `${stall.stall.toFixed(0)} ms (${stall.about})`,
    [`${at}: most heap, garbage included`]: `${megabytes(heap.heap)} (${heap.about})`,
    [`${at}: most CPU`]: `${cpu.cpu.toFixed(0)} ms (${cpu.about})`
  }
}

async function sendInCrowd (server: Child, batch: Generated, about: string): Promise<void> {
  const statuses = await Promise.all(times(CROWD, (n) => send(server, batch, MANNERS[n % MANNERS.length])))
  const ofReaders = statuses.filter((_status, n) => MANNERS[n % MANNERS.length] === 'reads')
  check(ofReaders.every(isOrderly), `a crowd with ${about} got ${ofReaders.join()}`)
  // The batches of those who have left may still be at work.
  while ((await server.ask<Cost>('cost')).cpu > 50) await sleep(350)
}

/** SEED sets the first seed, and MINUTES how long the default limits are tried. The high ones get half of that. */
export async function soakShapes (dispatch: string): Promise<Report> {
  const [seed, minutes] = [Number(process.env.SEED ?? Date.now() % 1e9), Number(process.env.MINUTES ?? 1)]
  progress(`${dispatch}: generated batches, from seed ${seed}`)
  return {
    ...await tryShapes(dispatch, DEFAULT_LIMITS, seed, minutes),
    ...await tryShapes(dispatch, HIGH_LIMITS, seed, minutes / 2)
  }
}
