// The report for a terminal.
import type { PageWay } from '../timing/ways.js'
import { TITLES, counted, describeCalls, describeSafety, hintsFor, titleOfSize, type Report } from './report.js'

const BAR_WIDTH = 24
const MAX_DIFFERENCES_SHOWN = 20

export function asText (report: Report): string {
  const parts = [callLines(report), safetyLines(report), waterfallLines(report), loadLines(report), timeLines(report)]
  return parts.filter((lines) => lines.length > 0).map((lines) => lines.join('\n')).join('\n\n')
}

function callLines (report: Report): string[] {
  const reasons = Object.entries(report.leftOut)
  const total = reasons.reduce((sum, [, count]) => sum + count, 0)
  return [
    describeCalls(report),
    ...total > 0 ? [`Left out: ${total}`] : [],
    ...reasons.map(([reason, count]) => `  ${count} ${reason}`)
  ]
}

function safetyLines (report: Report): string[] {
  const { differences, doubts } = report
  const more = differences.length - MAX_DIFFERENCES_SHOWN
  return [
    describeSafety(report),
    ...differences.slice(0, MAX_DIFFERENCES_SHOWN).flatMap(({ call, where, direct, batched }) =>
      [`  ${call}: ${where}`, `    direct:  ${direct}`, `    batched: ${batched}`]),
    ...more > 0 ? [`  And ${more} more, which --json lists.`] : [],
    ...[...hintsFor(report), ...doubts].map((line) => `  ${line}`)
  ]
}

function waterfallLines ({ waterfalls, preload }: Report): string[] {
  if (preload === null) return []
  return ['The page has a waterfall.', ...waterfalls.map((line) => `  ${line}`), 'This saves its round trips:', preload]
}

function loadLines ({ load, protocol }: Report): string[] {
  if (load === undefined) return []
  const rows = load.map(({ size, callsPerSecond, p50, p99, errors }) =>
    [titleOfSize(size), callsPerSecond.toLocaleString('en'), p50.toFixed(1), p99.toFixed(1), `${errors}`])
  const table = [['', 'calls/s', 'p50 ms', 'p99 ms', 'errors'], ...rows].map(([title = '', ...cells]) =>
    `  ${title.padEnd(16)}${cells.map((cell) => cell.padStart(10)).join('')}`)
  return [`Throughput from this machine, over ${protocol}:`, ...table]
}

function timeLines ({ ways, rounds, protocol, changedStatuses, verdict }: Report): string[] {
  if (ways === null) return [verdict]
  const shown = (Object.keys(TITLES) as PageWay[]).flatMap((name) => ways[name] ? { name, ...ways[name] } : [])
  const longest = Math.max(...shown.map((way) => way.medianMs))
  const rows = shown.map(({ name, halfMs, medianMs, spreadMs, bytes, roundTrips }) => {
    const bar = '█'.repeat(Math.max(Math.round(BAR_WIDTH * medianMs / longest), 1))
    const times = `half ${halfMs.toFixed(1).padStart(7)} ms   all ${medianMs.toFixed(1).padStart(7)} ms`
    const size = `${bytes.toLocaleString('en').padStart(10)} bytes`
    const trips = counted(roundTrips, 'round trip ', 'round trips').padStart(14)
    return `  ${TITLES[name].padEnd(13)}${trips}   ${times} ±${spreadMs.toFixed(1).padEnd(5)}${size}  ${bar}`
  })
  const warning = `${counted(changedStatuses, 'timed answer', 'timed answers')} had another status ` +
    'than the direct call at first, so the times may not compare like with like.'
  return [
    `Is it worth it? Medians of ${counted(rounds, 'round', 'rounds')} from this machine, over ${protocol}:`,
    ...rows,
    ...changedStatuses > 0 ? [warning] : [],
    verdict
  ]
}
