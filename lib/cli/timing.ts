// Is it worth it? Times three ways to make the calls, in rounds that take turns, so that a slow spell hits all alike.
import type { Batcher } from './batcher.js'
import type { Answer, Call } from './call.js'
import type { Connections } from './connections.js'

/** The client's default `windowMs`, which a page pays on top of the batched time. */
const WINDOW_MS = 10

export type WayName = 'batched' | 'sixAtATime' | 'oneByOne'

export interface Measured {
  readonly medianMs: number
  /** Half the interquartile range. */
  readonly spreadMs: number
  /** Both ways, in one round. */
  readonly bytes: number
}

export interface Timing {
  readonly ways: Record<WayName, Measured>
  /** The answers whose status was not the one from the comparison, as under a rate limit. */
  readonly changedStatuses: number
}

interface Means {
  readonly batcher: Batcher
  readonly connections: Connections
  readonly progress: (text: string) => void
}

/** Makes the calls, and returns a function that gives their answers, which is not timed. */
type Way = () => Promise<() => Promise<Array<Answer | undefined>>>

export async function timeWays (
  calls: readonly Call[], statuses: readonly number[], rounds: number, { batcher, connections, progress }: Means
): Promise<Timing> {
  const sampled = (run: Way): { run: Way, times: number[], bytes: number[] } => ({ run, times: [], bytes: [] })
  const batched = sampled(async () => {
    const read = await batcher.sendAtOnce()
    return () => read().then((answers) => calls.map((call) => answers.get(call)))
  })
  const sixAtATime = sampled(async () => {
    const answers = await Promise.all(calls.map((call) => connections.send(call, true)))
    return async () => answers
  })
  const oneByOne = sampled(async () => {
    const answers: Answer[] = []
    for (const call of calls) answers.push(await connections.send(call, true))
    return async () => answers
  })

  // This opens the connections. The comparison has warmed the server.
  await sixAtATime.run()
  const all = [batched, sixAtATime, oneByOne]
  let changedStatuses = 0
  for (let round = 1; round <= rounds; round++) {
    progress(`Timing: round ${round} of ${rounds}`)
    for (const { run, times, bytes } of round % 2 === 0 ? all : all.toReversed()) {
      const before = { bytes: connections.bytes, time: performance.now() }
      const read = await run()
      times.push(performance.now() - before.time)
      bytes.push(connections.bytes - before.bytes)
      changedStatuses += (await read()).filter((answer, index) => answer?.status !== statuses[index]).length
    }
  }
  const ways = { batched: measured(batched), sixAtATime: measured(sixAtATime), oneByOne: measured(oneByOne) }
  return { ways, changedStatuses }
}

/** Batching pays when it saves more than the client's window, and more than the times vary. */
export function verdictOn ({ ways: { batched, sixAtATime } }: Timing): { pays: boolean, verdict: string } {
  const saved = sixAtATime.medianMs - batched.medianMs
  const amount = `${Math.abs(saved).toFixed(1)} ms`
  const no = (why: string): { pays: boolean, verdict: string } =>
    ({ pays: false, verdict: `Batching does not pay here: ${why}.` })
  if (Math.abs(saved) <= batched.spreadMs + sixAtATime.spreadMs) return no('it is about as fast as six calls at a time')
  if (saved < 0) return no(`it takes ${amount} longer than six calls at a time`)
  if (saved <= WINDOW_MS) return no(`it saves ${amount}, and the client's default window costs ${WINDOW_MS} ms`)
  const times = (sixAtATime.medianMs / batched.medianMs).toFixed(1)
  const why = `it saves ${amount}, and is ${times} times as fast as six calls at a time`
  return { pays: true, verdict: `Batching pays here: ${why}.` }
}

function measured ({ times, bytes }: { times: number[], bytes: number[] }): Measured {
  const rounded = (ms: number): number => Number(ms.toFixed(2))
  return {
    medianMs: rounded(quantile(times, 0.5)),
    spreadMs: rounded((quantile(times, 0.75) - quantile(times, 0.25)) / 2),
    bytes: Math.round(quantile(bytes, 0.5))
  }
}

function quantile (values: readonly number[], share: number): number {
  const sorted = values.toSorted((a, b) => a - b)
  const place = (sorted.length - 1) * share
  const below = Number(sorted[Math.floor(place)])
  return below + (Number(sorted[Math.ceil(place)]) - below) * (place % 1)
}
