// Is it safe? Sends the calls directly, batched and directly again, and finds what only the batch changes.
import type { Answer, Call } from './call.js'
import { SIGN_IN, type BatchedAnswer, type Batcher } from './batcher.js'
import type { Connections } from './connections.js'
import { mismatchesIn } from './mismatches.js'
import { Problem } from './problem.js'
import type { Secrets } from './secrets.js'

/** Two direct answers may agree by chance, as on a time in whole milliseconds. So a difference gets more rounds. */
const CONFIRMING_ROUNDS = 6
const MAX_FOR_A_CALL = 5

export interface Difference {
  /** The method and the path. */
  readonly call: string
  /** `status`, a header, or a place in the body. */
  readonly where: string
  readonly direct: string
  readonly batched: string
}

interface Means {
  readonly batcher: Batcher
  readonly connections: Connections
  readonly secrets: Secrets
  readonly progress: (text: string) => void
}

/** `statuses` are those of the last direct calls. */
export async function findDifferences (
  calls: readonly Call[], { batcher, connections, secrets, progress }: Means
): Promise<{ differences: Difference[], statuses: number[] }> {
  const samples = calls.map((call) => ({ call, direct: [] as Answer[], batched: [] as BatchedAnswer[] }))
  const sendDirect = async (some: typeof samples): Promise<void> => {
    for (const [done, { call, direct }] of some.entries()) {
      progress(`Comparing answers: call ${done + 1} of ${some.length}`)
      const answer = await connections.send(call, false)
      secrets.noteAnswer(answer)
      direct.push(answer)
    }
  }
  const sendBoth = async (some: typeof samples): Promise<void> => {
    const answers = await batcher.sendInTurn()
    for (const { call, batched } of some) batched.push(answers.get(call) as BatchedAnswer)
    await sendDirect(some)
  }

  await sendDirect(samples)
  if (samples.every(({ direct }) => direct[0]?.status === 401)) throw new Problem(`Every call got 401. ${SIGN_IN}`)
  await sendBoth(samples)
  const doubtful = samples.filter(({ direct, batched }) => mismatchesIn(direct, batched).length > 0)
  for (let round = 0; round < CONFIRMING_ROUNDS && doubtful.length > 0; round++) await sendBoth(doubtful)

  const differences = doubtful.flatMap(({ call, direct, batched }) =>
    mismatchesIn(direct, batched).slice(0, MAX_FOR_A_CALL).map(({ where, ...values }) => ({
      call: secrets.hide(`${call.method} ${call.target}`),
      where: secrets.hide(where),
      ...secrets.show(where, values)
    })))
  return { differences, statuses: samples.map(({ direct }) => Number(direct.at(-1)?.status)) }
}
