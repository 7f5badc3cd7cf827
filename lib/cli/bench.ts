// One run: read the file, compare the responses, and then time the page or measure the throughput.
import type { CommandSettings } from './arguments.js'
import type { ReceivedResponse, RecordedCall } from './call.js'
import type { Progress } from './context.js'
import { readCalls } from './input/file.js'
import { judgeThroughput, measureThroughput } from './load/throughput.js'
import { hasCredentials, pageOriginOf, scriptHeaders } from './net/browser.js'
import { ConnectionPool } from './net/connections.js'
import type { Report } from './report/report.js'
import { Batcher } from './safety/batcher.js'
import { judgeSafety } from './safety/compare.js'
import type { Secrets } from './secrets.js'
import { judgeSpeed } from './timing/speed.js'
import type { Timing } from './timing/ways.js'
import { inferWaterfall, pageUrlOf } from './waterfall/infer.js'
import { fetchOperations } from './waterfall/openapi.js'
import { describeWaterfall } from './waterfall/statement.js'

const UNTIMED = { waterfalls: [], preload: null, ways: null, changedStatuses: 0, pays: false, verdict: '' }

interface BenchResult {
  readonly report: Report
  /** What the picture needs beside the report. */
  readonly labels: readonly string[]
  readonly spans: Timing['spans']
}

export async function bench (settings: CommandSettings, secrets: Secrets, progress: Progress): Promise<BenchResult> {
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
    const context = { batcher, connections, secrets, progress, foreignOrigin }
    const { responses, batches, ...safety } = await judgeSafety(wanted, context)
    const calls = wanted.filter((call) => responses.has(call))
    if (calls.length < wanted.length) leftOut['that got no answer within 10 seconds'] = wanted.length - calls.length

    const statuses = calls.map((call) => (responses.get(call) as ReceivedResponse).status)
    const counts = { calls: calls.length, batches, leftOut, statuses: tally(statuses) }
    const untimed: Report = { ...counts, ...safety, protocol: connections.protocol, rounds, ...UNTIMED }
    const labels = calls.map((call) => secrets.label(call))
    if (settings.load) {
      const load = await measureThroughput(calls, settings, context)
      return { report: { ...untimed, load, ...judgeThroughput(load) }, labels, spans: {} }
    }

    const page = { calls, origin, url: pageUrlOf(calls, origin), batchUrl: url, connections }
    const waterfall = inferWaterfall(responses, page.url)
    const operations = waterfall.steps.length > 0 ? await fetchOperations(url, settings.headers, connections) : []
    const statement = describeWaterfall(waterfall, operations, secrets, calls.some(needsOptions))
    // A failure here costs only the timing.
    const { spans, ...speed } = await judgeSpeed(page, waterfall.steps, statuses, rounds, progress).catch((error) =>
      ({ spans: {}, verdict: `Cannot tell whether it pays: ${secrets.hide(error.message)}. Try fewer --rounds.` }))
    return { report: { ...untimed, ...statement, ...speed }, labels, spans }
  } finally {
    connections.close()
  }
}

/** Whether a preload needs `headers` or `credentials` to match this call. */
function needsOptions (call: RecordedCall): boolean {
  return hasCredentials(call) || Object.keys(scriptHeaders(call.headers)).some((name) => name !== 'accept')
}

function tally (statuses: readonly number[]): Record<number, number> {
  const counts: Record<number, number> = {}
  for (const status of statuses) counts[status] = (counts[status] ?? 0) + 1
  return counts
}
