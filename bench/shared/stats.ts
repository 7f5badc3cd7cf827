import { cpus, totalmem } from 'node:os'

function quantile (values: readonly number[], q: number): number {
  const sorted = [...values].sort((a, b) => a - b)
  const at = (sorted.length - 1) * q
  const [below, above] = [sorted[Math.floor(at)] as number, sorted[Math.ceil(at)] as number]
  return below + (above - below) * (at % 1)
}

export const median = (values: readonly number[]): number => quantile(values, 0.5)

/** The median, and half the interquartile range as a share of it. */
export function summary (values: readonly number[], digits = 1): string {
  const middle = median(values)
  const spread = (quantile(values, 0.75) - quantile(values, 0.25)) / 2 / middle
  const figure = middle.toLocaleString('en', { minimumFractionDigits: digits, maximumFractionDigits: digits })
  return `${figure} ±${Math.round(100 * spread)}%`
}

/** Round by round, so that a slow spell of the machine hits both sides of each ratio. */
export function ratios (above: readonly number[], below: readonly number[]): number[] {
  return above.map((value, round) => value / (below[round] as number))
}

export function table (head: readonly string[], rows: ReadonlyArray<readonly string[]>): string {
  return [head, head.map(() => '---'), ...rows].map((cells) => `| ${cells.join(' | ')} |`).join('\n')
}

export function machine (): string {
  const hardware = `${cpus().length} cores of ${cpus()[0]?.model}, ${Math.round(totalmem() / 2 ** 30)} GB`
  return `${hardware}, ${process.platform}, Node ${process.versions.node}`
}

export function progress (text: string): void {
  console.error(`[${Math.round(process.uptime())} s] ${text}`)
}
