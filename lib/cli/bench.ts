// One run: read the file, compare the answers, look for waterfalls, and time the page.
import type { CommandSettings } from './arguments.js'
import type { Answer, RecordedCall } from './call.js'
import { readCalls } from './input/file.js'
import { hasCredentials, pageOriginOf, scriptHeaders } from './net/browser.js'
import { ConnectionPool } from './net/connections.js'
import { counted, type Report } from './report/report.js'
import { Batcher } from './safety/batcher.js'
import { judgeSafety } from './safety/compare.js'
import type { Secrets } from './secrets.js'
import type { Page } from './timing/page.js'
import { asCode } from './timing/statement.js'
import { findWaterfalls, type WaterfallStep } from './timing/waterfalls.js'
import { timeWays, verdictOn, type Timing } from './timing/ways.js'

type Progress = (text: string) => void

interface Outcome {
  readonly report: Report
  /** What the picture needs beside the report. */
  readonly labels: readonly string[]
  readonly spans: Timing['spans']
}

export async function bench (settings: CommandSettings, secrets: Secrets, progress: Progress): Promise<Outcome> {
  const { url, rounds } = settings
  secrets.noteValues(Object.values(settings.headers))
  progress('Reading the file')
  const { calls: wanted, leftOut } = await readCalls(settings)
  for (const call of wanted) secrets.noteCall(call)

  const origin = pageOriginOf(wanted, url)
  const foreignOrigin = origin === url.origin ? undefined : origin
  const connections = new ConnectionPool(url)
  const batcher = new Batcher(url, origin, connections)
  try {
    await batcher.checkEndpoint(wanted[0] as RecordedCall)
    const means = { batcher, connections, secrets, progress, foreignOrigin }
    const { answers, batches, ...safety } = await judgeSafety(wanted, means)
    const calls = wanted.filter((call) => answers.has(call))
    if (calls.length < wanted.length) leftOut['that got no answer within 10 seconds'] = wanted.length - calls.length

    const steps = findWaterfalls(answers)
    const statuses = calls.map((call) => (answers.get(call) as Answer).status)
    const page = { calls, origin, batchUrl: url, connections }
    const { spans, ...timing } = await judgeSpeed({ page, steps, statuses, rounds }, secrets, progress)
    const counts = { calls: calls.length, batches, leftOut, statuses: tally(statuses) }
    const { protocol } = connections
    const report = { ...counts, ...safety, protocol, rounds, ...describe(steps, secrets), ...timing }
    return { report, labels: calls.map((call) => secrets.label(call)), spans }
  } finally {
    connections.close()
  }
}

/** A failure here costs only the timing. */
async function judgeSpeed (
  { page, steps, statuses, rounds }: { page: Page, steps: WaterfallStep[], statuses: number[], rounds: number },
  secrets: Secrets,
  progress: Progress
): Promise<Pick<Report, 'ways' | 'changedStatuses' | 'pays' | 'verdict'> & Pick<Timing, 'spans'>> {
  try {
    const { ways, spans, statuses: timed } = await timeWays(page, steps, rounds, progress)
    const hasChanged = (status: number | undefined, place: number): boolean =>
      status !== undefined && status !== 304 && status !== statuses[place]
    return { ways, spans, changedStatuses: timed.flatMap((all) => all.filter(hasChanged)).length, ...verdictOn(ways) }
  } catch (error) {
    const verdict = `Cannot tell whether it pays: ${secrets.hide((error as Error).message)}. Try fewer --rounds.`
    return { ways: null, spans: {}, changedStatuses: 0, pays: false, verdict }
  }
}

function describe (steps: readonly WaterfallStep[], secrets: Secrets): Pick<Report, 'waterfalls' | 'preload'> {
  const hide = (path: string): string => secrets.hideTarget(path)
  const waterfalls = steps.flatMap(({ path, calls, link }) => {
    if (link === undefined) return []
    const place = secrets.hidePath(link.keys.map((key) => `/${key ?? '*'}`).join(''))
    const source = `body ${place} of ${hide(link.source.path)}`
    return `${counted(calls.length, 'call', 'calls')} to ${hide(path)} took that value from ${source}`
  })
  const needsOptions = steps.flatMap(({ calls }) => calls).some((call) => hasCredentials(call) ||
    Object.entries(scriptHeaders(call.headers)).some(([name]) => name !== 'accept'))
  return { waterfalls, preload: steps.length > 0 ? asCode(steps, hide, needsOptions) : null }
}

function tally (statuses: readonly number[]): Record<number, number> {
  const counts: Record<number, number> = {}
  for (const status of statuses) counts[status] = (counts[status] ?? 0) + 1
  return counts
}
