// The report as one page, with no script and no outside resource.
import type { Throughput } from '../load/throughput.js'
import type { Span } from '../timing/page.js'
import type { PageWay, Timing } from '../timing/ways.js'
import { TITLES, counted, describeCalls, describeSafety, hintsFor, titleOfSize, type Report } from './report.js'

const STYLE = `
  body { max-width: 1200px; margin: 0 auto; padding: 24px 4%; font: 15px/1.45 system-ui, sans-serif; color: #16202c }
  h1 { font-size: 24px; margin: 0 } h2 { font-size: 18px; margin: 28px 0 6px } p { margin: 4px 0; color: #465364 }
  table { width: 100%; border-collapse: collapse; table-layout: fixed; font-size: 13px; margin-top: 12px }
  th, td { text-align: left; padding: 1px 10px; border-left: 1px solid #dfe4ea; overflow-wrap: break-word }
  th { padding-bottom: 8px; font-size: 15px } th small { display: block; font-weight: 400; color: #566374 }
  tr:nth-child(even) { background: #f5f7fa } .differs td:first-child { color: #b3261e; font-weight: 600 }
  .bar { height: 9px; min-width: 2px; border-radius: 2px }
  .direct { background: #c2561b } .batched { background: #0b7d6e } .preloaded { background: #2b5fc7 }
  .learned { background: #7a3fb5 }
  .axis { display: flex; justify-content: space-between; border-bottom: 1px solid; font-size: 11px; color: #566374 }
  pre { padding: 12px; background: #f5f7fa; overflow-x: auto }
  @media (max-width: 700px) {
    table, tbody { display: block } tr { display: flex; flex-wrap: wrap; padding: 2px 0 }
    th, td { flex: 1 1 0; min-width: 0; padding: 1px 4px } th { font-size: 12px } .axis .middle { display: none }
    tr > :first-child { flex-basis: 100%; border: 0 }
  }`

const escape = (text: string): string => text.replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`)
const element = (name: string) => (text: string): string => `<${name}>${escape(text)}</${name}>`
const [heading, paragraph, cell, headCell] = [element('h2'), element('p'), element('td'), element('th')]

/** `labels` names the calls, in the order of the spans. */
export function asHtml (report: Report, labels: readonly string[], spans: Timing['spans']): string {
  const { differences, doubts, waterfalls, preload, verdict, protocol, leftOut } = report
  const rows = differences.map(({ call, where, direct, batched }) =>
    `<tr>${[call, where, direct, batched].map(cell).join('')}`)
  const head = ['Call', 'Where', 'Direct', 'Batched'].map(headCell).join('')
  return [
    '<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">',
    `<link rel="icon" href="data:,"><title>Direct and batched calls</title><style>${STYLE}</style>`,
    '<h1>Direct and batched calls</h1>',
    paragraph(describeCalls(report)),
    ...Object.entries(leftOut).map(([reason, count]) => paragraph(`Left out: ${count} ${reason}.`)),
    heading(describeSafety(report)),
    ...[...hintsFor(report), ...doubts].map(paragraph),
    rows.length > 0 ? `<table><tr>${head}${rows.join('\n')}</table>` : '',
    heading(`Is it worth it, over ${protocol}?`),
    paragraph(verdict),
    report.load ? loadChart(report.load) : chart(report, labels, spans),
    ...preload === null ? [] : [heading('Waterfalls'), ...waterfalls.map(paragraph), element('pre')(preload)],
    '</html>\n'
  ].join('\n')
}

/** A row for each call, and a column for each way. All have one scale. */
function chart ({ ways, differences }: Report, labels: readonly string[], spans: Timing['spans']): string {
  const columns = Object.entries(spans) as Array<[PageWay, Span[]]>
  const longest = Math.max(...columns.flatMap(([, all]) => all.map(({ end }) => end)))
  const percent = (ms: number): string => `${(100 * ms / longest).toFixed(1)}%`
  const heads = columns.map(([name]) => {
    const [half, all] = [ways?.[name]?.halfMs, ways?.[name]?.medianMs].map((ms) => Math.round(Number(ms)))
    const trips = counted(Number(ways?.[name]?.roundTrips), 'round trip', 'round trips')
    return `<th>${TITLES[name]}<small>${trips}, half at ${half} ms, all at ${all} ms</small></th>`
  })
  const rows = labels.map((label, place) => {
    const bars = columns.map(([name, all]) => {
      const { start, end } = all[place] as Span
      const style = `margin-left: ${percent(start)}; width: ${percent(end - start)}`
      return `<td><div class="bar ${name}" style="${style}" title="${start.toFixed(0)} to ${end.toFixed(0)} ms"></div>`
    })
    const differs = differences.some(({ call }) => call === label)
    return `<tr${differs ? ' class="differs"' : ''}>${cell(label)}${bars.join('')}`
  })
  const [middle, end] = [longest / 2, longest].map(Math.round)
  const ticks = `<span>0</span><span class="middle">${middle}</span><span>${end} ms</span>`
  const axes = `<tr><td>${`<td><div class="axis">${ticks}</div>`.repeat(columns.length)}`
  return columns.length > 0 ? `<table><tr><th>Call</th>${heads.join('')}${axes}${rows.join('\n')}</table>` : ''
}

function loadChart (load: readonly Throughput[]): string {
  const most = Math.max(1, ...load.map(({ callsPerSecond }) => callsPerSecond))
  const rows = load.map(({ size, callsPerSecond, p50, p99, errors }) => {
    const width = (100 * callsPerSecond / most).toFixed(1)
    const bar = `<div class="bar ${size === 1 ? 'direct' : 'batched'}" style="width: ${width}%"></div>`
    const figures = [p50.toFixed(1), p99.toFixed(1), `${errors}`].map(cell).join('')
    return `<tr>${cell(titleOfSize(size))}<td>${callsPerSecond.toLocaleString('en')}${bar}${figures}`
  })
  const head = ['Way', 'Calls a second', 'p50, ms', 'p99, ms', 'Errors'].map(headCell).join('')
  return `<table><tr>${head}${rows.join('\n')}</table>`
}
