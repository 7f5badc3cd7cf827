import { createMultiplexFetch } from 'fastify-multiplex/client'
import type { paths } from './api.js'
import { draw, find, totalOf, type Run } from './chart.js'
import { addLearning } from './learned.js'
import { chained, direct, preloaded } from './owners.js'

const CALLS = 50

type MakeCalls = () => Promise<Response[]>

const delay = find<HTMLInputElement>('#delay')
const button = find<HTMLButtonElement>('button')

const farAway: typeof fetch = (url, init) =>
  fetch(url, { ...init, headers: { ...init?.headers, 'x-round-trip': delay.value } })

/** Either each call has a request of its own, or all were in one batch. */
async function measure (makeCalls: MakeCalls, calls: number): Promise<Run> {
  performance.clearResourceTimings()
  const start = performance.now()
  const responses = await makeCalls()
  const failed = responses.find((response) => !response.ok)
  if (failed !== undefined) throw new Error(`${failed.url} answered ${failed.status}`)
  await Promise.all(responses.map((response) => response.json()))
  const end = performance.now()

  // The browser files a request's timing a moment after its body is read.
  await new Promise((resolve) => setTimeout(resolve, 50))
  const entries = performance.getEntriesByType('resource') as PerformanceResourceTiming[]
  const requests = entries.filter((entry) => entry.initiatorType === 'fetch')
  const spans = Array.from({ length: calls }, (_, n) => {
    const own = requests.length > 1 ? requests[n] : undefined
    const sent = (own ?? requests[0])?.requestStart ?? start
    return { made: (own?.startTime ?? start) - start, sent: sent - start, done: (own?.responseEnd ?? end) - start }
  })
  return { spans, requests: requests.length }
}

async function compare (part: string, calls: number, ways: { plain: MakeCalls, batched: MakeCalls }): Promise<void> {
  const verdict = find(`${part} .verdict`)
  try {
    const plain = await measure(ways.plain, calls)
    const batched = await measure(ways.batched, calls)
    const totals = [totalOf(plain), totalOf(batched)]
    const longest = Math.max(...totals)
    draw(`${part} .direct`, plain, longest)
    draw(`${part} .batched`, batched, longest)
    const sooner = totalOf(plain) === longest ? 'Batched' : 'Direct'
    verdict.textContent = `${sooner} calls finished ${(longest / Math.min(...totals)).toFixed(1)}× sooner`
  } catch (error) {
    verdict.textContent = `The run failed: ${(error as Error).message}`
  }
}

async function runAll (): Promise<void> {
  setDisabled(true)
  for (const verdict of document.querySelectorAll('.verdict')) verdict.textContent = 'Measuring…'

  const urls = Array.from({ length: CALLS }, (_, n) => `/slow?ms=${delay.value}&n=${n}`)
  const batching = createMultiplexFetch()
  await compare('#independent', CALLS, {
    plain: () => Promise.all(urls.map((url) => fetch(url))),
    batched: () => Promise.all(urls.map((url) => batching(url)))
  })

  await compare('#dependent', 1 + 20 + 20, {
    plain: () => direct(farAway),
    batched: () => chained(createMultiplexFetch<paths>({ fetch: farAway }))
  })
  await compare('#preloaded', 1 + 20 + 20, {
    plain: () => direct(farAway),
    batched: () => preloaded(createMultiplexFetch<paths>({ fetch: farAway }))
  })
  setDisabled(false)
}

/** Other calls would spoil the measurement. */
function setDisabled (disabled: boolean): void {
  for (const control of [delay, ...document.querySelectorAll('button')]) control.disabled = disabled
}

const SHOWN = {
  '#dependent .direct': direct,
  '#dependent .batched': chained,
  '#preloaded .direct': direct,
  '#preloaded .batched': preloaded
}
for (const [panel, code] of Object.entries(SHOWN)) {
  find(`${panel} pre`).textContent = String(code).replaceAll('    ', '  ')
}
delay.addEventListener('input', () => { find('output').textContent = `${delay.value} ms` })
button.addEventListener('click', runAll)
await runAll()
addLearning(farAway)
