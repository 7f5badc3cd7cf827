/** Interpolated, and rounded to two decimals. */
export function quantile (values: readonly number[], share: number): number {
  const sorted = values.toSorted((a, b) => a - b)
  const place = (sorted.length - 1) * share
  const below = Number(sorted[Math.floor(place)])
  return Number((below + (Number(sorted[Math.ceil(place)]) - below) * (place % 1)).toFixed(2))
}
