// Draws the calls of a run as a waterfall.

/** One call, in milliseconds from the start of its run. */
export interface Span { made: number, sent: number, done: number }
export interface Run { spans: Span[], requests: number }

const TICK_SIZES = [10, 20, 50, 100, 200, 500, 1000]

export const find = <Found extends HTMLElement>(selector: string): Found => document.querySelector(selector) as Found
export const totalOf = ({ spans }: Run): number => Math.max(...spans.map((span) => span.done))

function element (className: string, style: object, ...children: Array<Node | string>): HTMLElement {
  const made = document.createElement('div')
  made.className = className
  Object.assign(made.style, style)
  made.append(...children)
  return made
}

/** Charts that stand side by side get the same `longest`, so their bars can be compared. */
export function draw (panel: string, run: Run, longest: number): void {
  const step = TICK_SIZES.find((size) => longest / size <= 6) ?? 2000
  const scale = longest * 1.04
  const percent = (ms: number): string => `${100 * ms / scale}%`
  const ticks = Array.from({ length: Math.floor(scale / step) + 1 }, (_, i) =>
    element('tick', { left: percent(i * step) }, element('label', {}, `${i * step}`)))
  const rows = run.spans.map(({ made, sent, done }) => element(
    'row',
    {},
    element('waiting', { marginLeft: percent(made), width: percent(sent - made) }),
    element('working', { width: percent(done - sent) })
  ))
  find(`${panel} .chart`).replaceChildren(...ticks, ...rows)
  find(`${panel} .total`).textContent = `${Math.round(totalOf(run))} ms`
  find(`${panel} .requests`).textContent = `${run.requests} HTTP request${run.requests === 1 ? '' : 's'}`
}
