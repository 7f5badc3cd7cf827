// Decides whether one trial gets the same batched as directly. A difference counts only if it is there every time.
import type { FastifyInstance } from 'fastify'
import type { AuditStatuses } from '../../types/testing.js'
import type { BatchEndpoint } from '../shared/batch/route-list.js'
import { isWrite } from '../shared/http/methods.js'
import { MAX_DEPTH, isContainer, tryParse } from '../shared/json/json.js'
import { sendBatched, sendDirect, type Outcome } from './send.js'
import type { Trial } from './trials.js'

/** A value that varies between a few may agree by chance, but hardly this often. */
const CONFIRMING_ROUNDS = 6

type DifferenceKind = 'other status' | 'other body'
type Verdict = DifferenceKind | 'same' | 'kept out' | 'header refused' | 'batch refused' | 'rate limit'

export async function compare (
  app: FastifyInstance, trial: Trial, endpoint: BatchEndpoint
): Promise<AuditStatuses & { verdict: Verdict }> {
  const startedAt = performance.now()
  const firstDirect = await sendDirect(app, trial)
  const directMs = performance.now() - startedAt
  const batch = (): Promise<Outcome> => sendBatched(app, trial, endpoint, directMs)
  const firstBatched = await batch()
  const [direct, batched] = [[firstDirect], [firstBatched]]
  const obstacle = (): Verdict | undefined => obstacleIn(firstBatched, [...direct, ...batched])
  const difference = (): DifferenceKind | undefined => differenceIn(direct, batched, trial)

  // A write may work only once, so a direct call comes before and after the batched one, which is not repeated.
  const mayRepeat = !isWrite(trial.call) && firstBatched.status !== null
  for (let round = 0; round < (mayRepeat ? CONFIRMING_ROUNDS : 1) && !obstacle() && difference(); round++) {
    if (round > 0) batched.push(await batch())
    direct.push(await sendDirect(app, trial))
  }
  return { verdict: obstacle() ?? difference() ?? 'same', direct: firstDirect.status, batched: firstBatched.status }
}

function obstacleIn ({ error, isRefusal }: Outcome, all: Outcome[]): Verdict | undefined {
  if (error === 'FST_MULTIPLEX_NOT_ALLOWED') return 'kept out'
  if (error === 'FST_MULTIPLEX_INVALID_REQUEST') return 'header refused'
  if (all.some(({ status }) => status === 429)) return 'rate limit'
  return isRefusal === true ? 'batch refused' : undefined
}

function differenceIn (direct: Outcome[], batched: Outcome[], { call }: Trial): DifferenceKind | undefined {
  // A batch shows no status until a response has ended, so one that runs on has been let in.
  const agree = (alone: Outcome, inBatch: Outcome): boolean =>
    alone.status === inBatch.status || (inBatch.status === null && Number(alone.status) < 300)
  if (!batched.some((inBatch) => direct.some((alone) => agree(alone, inBatch)))) return 'other status'

  const all = [...direct, ...batched]
  if (isWrite(call) || all.some(({ status, body }) => Number(status) >= 300 || body === undefined)) return undefined
  const leaves = all.map(({ body }) => leavesOf(tryParse(`${body}`) ?? body))
  const differs = (place: string): boolean => {
    const values = leaves.map((ofBody) => ofBody.get(place))
    // The direct bodies all agree there, and no batched one does.
    return values.every((value, which) => (value === values[0]) === (which < direct.length))
  }
  return leaves.some((ofBody) => [...ofBody.keys()].some(differs)) ? 'other body' : undefined
}

function leavesOf (value: unknown, keys: string[] = [], found = new Map<string, unknown>()): Map<string, unknown> {
  if (!isContainer(value) || keys.length > MAX_DEPTH) return found.set(keys.join('/'), JSON.stringify(value))
  for (const [key, part] of Object.entries(value)) leavesOf(part, [...keys, key], found)
  return found
}
