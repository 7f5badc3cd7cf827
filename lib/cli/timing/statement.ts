// The preload for the waterfalls of a page: as code to print, and as the function that is timed.
import type { ChainCall, FutureValue, UntypedFuture } from '../../../types/chain.js'
import type { WaterfallStep } from './waterfalls.js'

type FieldPath = readonly string[]

/** The keys from a step's source to its value, cut at each list that they go through. */
function partsOf ({ link }: WaterfallStep): FieldPath[] {
  if (link === undefined) return []
  const parts: string[][] = [[]]
  for (const key of [...isList(link.source) ? [null] : [], 'body', ...link.keys]) {
    if (key === null) parts.push([])
    else parts.at(-1)?.push(key)
  }
  return parts
}

function isList (step: WaterfallStep): boolean {
  return partsOf(step).length > 1
}

export function record (steps: readonly WaterfallStep[], call: ChainCall): void {
  const made = new Map<WaterfallStep | undefined, unknown>()
  const at = (from: unknown, keys: FieldPath = []): UntypedFuture =>
    keys.reduce((part, key) => part[key] as UntypedFuture, from as UntypedFuture)
  for (const step of steps) {
    const [first, ...inLists] = partsOf(step)
    const last = inLists.pop()
    let from = at(made.get(step.link?.source), first)
    for (const keys of inLists) from = from.flatMap((item) => at(item, keys))
    const params = (value: FutureValue<string>): object => ({ params: { value }, distinct: last !== undefined })
    if (last !== undefined) made.set(step, from.map((item) => call('GET', step.path, params(at(item, last)))))
    else made.set(step, call('GET', step.path, first && params(from)))
  }
}

/** `hide` takes the secrets out of a path. */
export function asCode (
  steps: readonly WaterfallStep[], hide: (path: string) => string, needsOptions: boolean
): string {
  const nameOf = (step: WaterfallStep | undefined): string => `step${steps.indexOf(step as WaterfallStep) + 1}`
  const at = (from: string, keys: FieldPath = []): string =>
    from + keys.map((key) => /^[a-z_$][\w$]*$/i.test(key) ? `.${key}` : `[${JSON.stringify(hide(key))}]`).join('')
  const lines = steps.map((step) => {
    const [first, ...inLists] = partsOf(step)
    const last = inLists.pop()
    const lists = inLists.map((keys) => `.flatMap((item) => ${at('item', keys)})`).join('')
    const from = at(nameOf(step.link?.source), first) + lists
    const path = `'${hide(step.path).replace(/['\\]/g, '\\$&')}'`
    const isRead = steps.some(({ link }) => link?.source === step)
    const start = isRead ? `  const ${nameOf(step)} = ` : '  '
    if (last === undefined) return `${start}call('GET', ${path}${first ? `, { params: { value: ${from} } }` : ''})`
    const options = `{ params: { value: ${at('item', last)} }, distinct: true }`
    return `${start}${from}.map((item) => call('GET', ${path}, ${options}))`
  })
  const end = needsOptions ? '}, { headers, credentials }) // the same as those of your calls' : '})'
  return ['preload(fetch, (call) => {', ...lines, end].join('\n')
}
