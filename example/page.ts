import { createMultiplexFetch } from 'fastify-multiplex/client'

const CALLS = 50

/** One call, in milliseconds from the start of its run. */
interface Span { sent: number, done: number }
interface Run { spans: Span[], total: number, requests: number }

const find = <Found extends HTMLElement>(selector: string): Found => document.querySelector(selector) as Found
const delay = find<HTMLInputElement>('#delay')
const button = find<HTMLButtonElement>('button')
const verdict = find('#verdict')

async function measure (send: typeof fetch): Promise<Run> {
  performance.clearResourceTimings()
  const urls = Array.from({ length: CALLS }, (_, n) => `/slow?ms=${delay.value}&n=${n}`)
  const start = performance.now()
  const ends = await Promise.all(urls.map(async (url) => {
    const response = await send(url)
    if (!response.ok) throw new Error(`${url} answered ${response.status}`)
    await response.json()
    return performance.now() - start
  }))

  // The browser files a request's timing a moment after its body is read.
  await new Promise((resolve) => setTimeout(resolve, 50))
  const requests = (performance.getEntriesByType('resource') as PerformanceResourceTiming[]).filter((entry) => entry.initiatorType === 'fetch')
  const spans = ends.map((done, n) => {
    const request = requests.find((entry) => entry.name.endsWith(`&n=${n}`)) ?? requests[0]
    return { sent: (request?.requestStart ?? start) - start, done }
  })
  return { spans, total: Math.max(...ends), requests: requests.length }
}

function element (className: string, style: Partial<CSSStyleDeclaration>, ...children: Array<Node | string>): HTMLElement {
  const made = document.createElement('div')
  made.className = className
  Object.assign(made.style, style)
  made.append(...children)
  return made
}

/** Both charts get the same `longest`, so their bars can be compared. */
function draw (panel: string, { spans, total, requests }: Run, longest: number): void {
  const step = [10, 20, 50, 100, 200, 500, 1000].find((size) => longest / size <= 6) ?? 2000
  const scale = longest * 1.04
  const percent = (ms: number): string => `${100 * ms / scale}%`
  const ticks = Array.from({ length: Math.floor(scale / step) + 1 }, (_, i) => element('tick', { left: percent(i * step) }, element('label', {}, `${i * step}`)))
  const rows = spans.map(({ sent, done }) =>
    element('row', {}, element('waiting', { width: percent(sent) }), element('working', { width: percent(done - sent) })))
  find(`${panel} .chart`).replaceChildren(...ticks, ...rows)
  find(`${panel} .total`).textContent = `${Math.round(total)} ms`
  find(`${panel} .requests`).textContent = `${requests} HTTP request${requests === 1 ? '' : 's'}`
}

async function compare (): Promise<void> {
  button.disabled = delay.disabled = true
  verdict.textContent = 'Measuring…'
  try {
    const direct = await measure((url) => fetch(url))
    const batched = await measure(createMultiplexFetch())
    const longest = Math.max(direct.total, batched.total)
    draw('#direct', direct, longest)
    draw('#batched', batched, longest)
    const sooner = direct.total >= batched.total ? 'Batched' : 'Direct'
    verdict.textContent = `${sooner} calls finished ${(longest / Math.min(direct.total, batched.total)).toFixed(1)}× sooner`
  } catch (error) {
    verdict.textContent = `The run failed: ${(error as Error).message}`
  }
  button.disabled = delay.disabled = false
}

delay.addEventListener('input', () => { find('output').textContent = `${delay.value} ms` })
button.addEventListener('click', compare)
await compare()
