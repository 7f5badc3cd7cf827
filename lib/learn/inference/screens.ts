// From one visit to what is known of all screens. Nothing in this folder knows a browser, a clock or a client.
import { getOrCreate } from '../../shared/get-or-create.js'
import { pathsIn, type Paths } from './columns.js'
import type { SplitRead } from './explain.js'
import { MAX_MISSES, type Read, type Screen, type Visit } from './model.js'
import { mergePatterns, patternOf, readPage } from './page.js'
import { shapeOf, updateRules } from './rules.js'
import { hasSecret } from './secrets.js'
import { splitUrl } from './template.js'

/** How many screens with a similar URL are tried on the first visit of a new one. */
const MAX_NEIGHBOURS = 4
const MAX_REPEATS = 3
/** A repeated read that starts later than this after any response comes from a timer. */
const PROMPT_MS = 300
const NAME_FIELD = /^[^*]*(slug|name|handle|login|tag|id)$/i

/** The screens after `visit`, the most recent first. Once `isOverdue`, no further read is looked at. */
export function learnFrom (visit: Visit, screens: Screen[], isOverdue: () => boolean): Screen[] {
  const page = readPage(visit.url)
  const reads = visit.reads.filter((read) => !isPoll(read, visit.reads)).map(split)
    .filter((read) => !hasSecret(read.values))
  const parsed = new Map<string | undefined, Paths>()
  const pathsOf = ({ json }: Read): Paths => getOrCreate(parsed, json, () => pathsIn(json))
  let lastId = Math.max(0, ...screens.flatMap(({ rules }) => rules.map(({ id }) => id)))
  const evidence = { visit, page, reads, pathsOf, newId: () => ++lastId, isOverdue }
  const save = (screen: Screen): Screen[] =>
    [screen, ...screens.filter(({ pattern }) => `${pattern}` !== `${screen.pattern}`)]

  const readsOf = (segment: string): SplitRead[] =>
    reads.filter(({ values }) => values.some(({ items }) => items.includes(segment.replace('@', ''))))
  // A slug or a user name comes back in the record that it names.
  const isName = (segment: string): boolean => segment.startsWith('@') || readsOf(segment).some((read) =>
    [...pathsOf(read)].some(([path, values]) => NAME_FIELD.test(path) && values.includes(segment)))
  const own = patternOf(page, isName)
  const same = screens.find(({ pattern }) => `${pattern}` === `${own}`)

  // Otherwise two URLs show the same screen if they make the same calls, and share a word or put theirs into a call.
  const usesItsWords = page.segments.some((segment) => readsOf(segment).length > 0)
  const isAlike = (pattern: Screen['pattern'] | undefined): boolean =>
    pattern !== undefined && (usesItsWords || pattern.slice(0, -1).some((part) => typeof part === 'number'))
  const neighbours = same ? [] : screens.filter(({ pattern }) => isAlike(mergePatterns(pattern, own)))
  for (const { pattern, rules: known } of neighbours.slice(0, MAX_NEIGHBOURS)) {
    const { rules, fitted, added } = updateRules(known, evidence)
    const active = known.filter(({ misses }) => misses < MAX_MISSES).length
    const merged = mergePatterns(pattern, own)
    if (merged && added === 0 && fitted > active / 2) return save({ pattern: merged, rules })
  }
  return save({ pattern: own, rules: updateRules(same?.rules ?? [], evidence).rules })
}

function split (read: Read): SplitRead {
  const { template, values } = splitUrl(read.url)
  return { ...read, template, values, shape: shapeOf({ ...read, template }) }
}

/** A page that asks again to see a change must not be given what was read before. */
function isPoll (read: Read, reads: Read[]): boolean {
  const before = reads.filter(({ end }) => end <= read.start)
  const repeats = before.filter(({ url }) => url === read.url).length
  if (repeats === 0) return false
  const changes = reads.some(({ url, json }) => url === read.url && json !== read.json)
  return changes || repeats > MAX_REPEATS || before.every(({ end }) => read.start - end > PROMPT_MS)
}
