// Times the page, and says where the times are no evidence.
import type { PlannedStep } from '../../learn/inference/plan.js'
import type { Progress } from '../context.js'
import type { Report } from '../report/report.js'
import type { Page } from './page.js'
import { timeWays, verdictOn, type CountedRound, type Timing } from './ways.js'

const NOT_COMPRESSED = 'Direct responses are compressed, and the batch is not. Let your proxy compress ' +
  'application/vnd.multiplex.frames+octet-stream.'

export type Speed = Pick<Report, 'ways' | 'batches' | 'changedStatuses' | 'pays' | 'verdict'> & Pick<Timing, 'spans'>

/** `statuses` are those of the direct calls in the comparison. */
export async function judgeSpeed (
  page: Page, steps: readonly PlannedStep[], statuses: number[], count: number, progress: Progress
): Promise<Speed> {
  const { ways, spans, rounds } = await timeWays(page, steps, count, progress)
  const { direct, batched } = rounds as Record<'direct' | 'batched', [CountedRound]>
  const changedIn = (some: CountedRound[]): number => some.flatMap((round) =>
    round.spans.filter(({ status }, place) => ![undefined, 304, statuses[place]].includes(status))).length
  const [{ batches, compressed, spans: calls }] = batched

  let { pays, verdict } = verdictOn(ways)
  // Without a batch, both ways have sent the same requests.
  if (batches === 0) ({ verdict, pays } = verdictOn({ ...ways, batched: ways.direct }))
  if (changedIn(batched) > changedIn(direct) || calls.every(({ status }) => Number(status) >= 400)) {
    pays = false
    verdict = 'Cannot tell whether it pays: batched calls fail, or get other statuses than direct ones.'
  }
  if (batches > 0 && direct[0].compressed.has('direct') && !compressed.has('batch')) verdict += ` ${NOT_COMPRESSED}`
  return { ways, spans, batches, changedStatuses: changedIn(Object.values(rounds).flat()), pays, verdict }
}
