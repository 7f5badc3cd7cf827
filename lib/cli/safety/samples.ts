// Gathers direct and batched responses to each call, and more of them where they seem to differ.
import { LONG_POLL_MS, TOO_MANY_REQUESTS, type ReceivedResponse, type RecordedCall } from '../call.js'
import type { BenchContext } from '../context.js'
import type { BatchedResponse } from './batcher.js'

/** Two direct responses may agree by chance, as on a time in whole milliseconds. So a difference gets more rounds. */
const CONFIRMING_ROUNDS = 6

export interface Sample {
  readonly call: RecordedCall
  readonly direct: ReceivedResponse[]
  readonly batched: BatchedResponse[]
  /** Why its first direct call got no response. */
  failure?: unknown
}

/** A response of a rate limit is no sample, unless it is the first. */
export async function gather (
  calls: readonly RecordedCall[], isDoubtful: (sample: Sample) => boolean,
  { batcher, connections, progress }: BenchContext
): Promise<Sample[]> {
  const samples = calls.map((call): Sample => ({ call, direct: [], batched: [] }))

  async function sendDirect (some: Sample[]): Promise<void> {
    for (const [done, sample] of some.entries()) {
      progress(`Comparing answers: call ${done + 1} of ${some.length}`)
      const isFirst = sample.direct.length === 0
      try {
        const response = await connections.send(sample.call, LONG_POLL_MS)
        if (isFirst || response.status !== TOO_MANY_REQUESTS) sample.direct.push(response)
      } catch (error) {
        if (isFirst) sample.failure = error
      }
    }
  }

  await sendDirect(samples)
  const withResponse = samples.filter(({ direct }) => direct.length > 0)

  // Always all of them, because a difference may come from a neighbour.
  async function sendBatched (): Promise<void> {
    const responses = await batcher.send(withResponse.map(({ call }) => call))
    for (const { call, batched } of withResponse) {
      const response = responses.get(call)
      if (response !== undefined && response.status !== TOO_MANY_REQUESTS) batched.push(response)
    }
  }

  await sendBatched()
  await sendDirect(withResponse)
  await sendBatched()
  const doubtful = withResponse.filter(isDoubtful)
  for (let round = 0; round < CONFIRMING_ROUNDS && doubtful.length > 0; round++) {
    await sendBatched()
    await sendDirect(doubtful)
  }
  return samples
}
