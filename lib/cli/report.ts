import type { Difference } from './compare.js'
import type { Timing, WayName } from './timing.js'

const TITLES: Record<WayName, string> = { batched: 'batched', sixAtATime: 'six at a time', oneByOne: 'one by one' }
const BAR_WIDTH = 30
const MAX_DIFFERENCES_SHOWN = 20

/** What `--json` prints. */
export interface Report extends Timing {
  readonly calls: number
  readonly batches: number
  /** How many entries of the file were left out, by reason. */
  readonly leftOut: Record<string, number>
  /** How many direct calls got each status. */
  readonly statuses: Record<number, number>
  readonly differences: readonly Difference[]
  readonly rounds: number
  readonly pays: boolean
  readonly verdict: string
}

export function asText (report: Report): string {
  return [...describeCalls(report), '', ...describeSafety(report), '', ...describeTimes(report)].join('\n')
}

function describeCalls ({ calls, batches, statuses, leftOut }: Report): string[] {
  const got = Object.entries(statuses).map(([status, count]) => `${count} × ${status}`).join(', ')
  const reasons = Object.entries(leftOut)
  const total = reasons.reduce((sum, [, count]) => sum + count, 0)
  return [
    `${counted(calls, 'call', 'calls')} in ${counted(batches, 'batch', 'batches')}. Statuses: ${got}.`,
    ...total > 0 ? [`Left out: ${total}`] : [],
    ...reasons.map(([reason, count]) => `  ${count} ${reason}`)
  ]
}

function describeSafety ({ differences }: Report): string[] {
  if (differences.length === 0) return ['Is it safe? Yes: batched and direct answers agree.']
  const more = differences.length - MAX_DIFFERENCES_SHOWN
  const hasRefusals = differences.some(({ batched }) => /NOT_ALLOWED|INVALID_REQUEST/.test(batched))
  return [
    `Is it safe? No: the answers differ in ${counted(differences.length, 'place', 'places')}.`,
    ...differences.slice(0, MAX_DIFFERENCES_SHOWN).flatMap(({ call, where, direct, batched }) =>
      [`  ${call}: ${where}`, `    direct:  ${direct}`, `    batched: ${batched}`]),
    ...more > 0 ? [`  And ${more} more, which --json lists.`] : [],
    ...hasRefusals ? ['  The client sends a call that the plugin refuses again directly, one round trip later.'] : []
  ]
}

function describeTimes ({ ways, rounds, changedStatuses, verdict }: Report): string[] {
  const longest = Math.max(...Object.values(ways).map((way) => way.medianMs))
  const rows = (Object.keys(TITLES) as WayName[]).map((name) => {
    const { medianMs, spreadMs, bytes } = ways[name]
    const bar = '█'.repeat(Math.max(Math.round(BAR_WIDTH * medianMs / longest), 1))
    const time = `${medianMs.toFixed(1).padStart(8)} ms ±${spreadMs.toFixed(1).padEnd(6)}`
    return `  ${TITLES[name].padEnd(13)}${time}${bytes.toLocaleString('en').padStart(11)} bytes  ${bar}`
  })
  const warning = `${counted(changedStatuses, 'timed answer', 'timed answers')} had another status ` +
    'than the direct call at first, so the times may not compare like with like.'
  return [
    `Is it worth it? Medians of ${counted(rounds, 'round', 'rounds')} from this machine, over HTTP/1.1:`,
    ...rows,
    ...changedStatuses > 0 ? [warning] : [],
    verdict
  ]
}

function counted (count: number, one: string, many: string): string {
  return `${count} ${count === 1 ? one : many}`
}
