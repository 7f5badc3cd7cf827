export interface Bar { label: string, value: number, ours: boolean }
export interface Panel { title: string, unit: string, bars: Bar[] }

const WIDTH = 760
const LABELS = 160
const BARS = 500
const ROW = 26
const GREEN = '#0b7d6e'
const GREY = '#a9b4c2'
const TEXT_STYLE = 'font-family="system-ui, sans-serif" font-size="13" fill="#16202c"'

const escape = (text: string): string => text.replaceAll('&', '&amp;').replaceAll('<', '&lt;')

/** Horizontal bars from zero, one panel under another, as SVG. */
export function drawChart (panels: readonly Panel[]): string {
  const parts: string[] = []
  let y = 8
  for (const { title, unit, bars } of panels) {
    const longest = Math.max(...bars.map((bar) => bar.value))
    y += ROW
    parts.push(`<text x="16" y="${y}" font-weight="700" font-size="15">${escape(title)}</text>`)
    y += 4
    for (const { label, value, ours } of bars) {
      const width = Math.round(BARS * value / longest)
      y += ROW
      parts.push(
        `<text x="${LABELS - 10}" y="${y}" text-anchor="end">${escape(label)}</text>`,
        `<rect x="${LABELS}" y="${y - 14}" width="${width}" height="18" rx="3" fill="${ours ? GREEN : GREY}"/>`,
        `<text x="${LABELS + width + 8}" y="${y}">${value.toFixed(value < 100 ? 1 : 0)} ${unit}</text>`
      )
    }
    y += 18
  }
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${y}" width="${WIDTH}" ${TEXT_STYLE}>`,
    '<rect width="100%" height="100%" rx="8" fill="#fff"/>', ...parts, '</svg>\n'
  ].join('\n')
}
