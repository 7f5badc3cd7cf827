// Holds the rules of one screen against one visit. A rule that fits keeps the explanations that still hold, a read that
// no rule fits makes a new one, and a rule that fits no read has missed.
import { columnsOf, type Column, type Paths } from './columns.js'
import { explain, findSiblings, type SplitRead } from './explain.js'
import { MAX_MISSES, type Read, type Rule, type Slot, type Visit } from './model.js'
import type { PageUrl } from './page.js'

const MAX_RULES = 120
const FORGOTTEN_AT_MISSES = 6
const VISITS_OF_REST = 10

export interface Evidence {
  readonly visit: Visit
  readonly page: PageUrl
  readonly reads: SplitRead[]
  readonly pathsOf: (read: Read) => Paths
  readonly newId: () => number
  readonly isOverdue: () => boolean
}

export interface Update {
  readonly rules: Rule[]
  /** How many of the old rules have fitted, and how many new ones it took. */
  readonly fitted: number
  readonly added: number
}

export function shapeOf ({ template, headers, group }: Pick<Rule, 'template' | 'headers' | 'group'>): string {
  return JSON.stringify([template, headers, group])
}

/** `known` stays as it is. */
export function updateRules (known: Rule[], evidence: Evidence): Update {
  const { visit, page, reads, pathsOf, newId, isOverdue } = evidence
  const unfitted = new Map(known.map((rule) => [rule, shapeOf(rule)]))
  const left = new Set(reads)
  const sources: Array<{ group: number, columns: Column[] }> = []
  const rules: Rule[] = []
  const added: Array<[Rule, SplitRead]> = []

  for (const read of left) {
    if (!read.isLearnable || isOverdue()) continue
    const { template, headers, group, shape, start } = read
    const columns = sources.flatMap((source) => source.group === group ? source.columns : [])
    const siblings = findSiblings(read, [...left].filter((other) => other.shape === shape), columns)
    for (const sibling of siblings) left.delete(sibling)

    const slotsFor = (rule?: Rule): Slot[] =>
      read.values.map((_, place) => explain(siblings, place, page, columns, rule?.slots[place]))
    const fresh = slotsFor()
    const isLate = reads.some(({ end }) => end <= start)
    const [old] = [...unfitted].find(([rule, other]) => other === shape && rule.slots.every(meets(fresh))) ?? []
    const rule: Rule = old
      ? afterFit(old, slotsFor(old), visit)
      : { id: newId(), template, headers, group, slots: fresh, isLate, misses: 0, navigationMisses: 0, rest: 0 }
    rule.isLate = isLate
    rules.push(rule)
    if (old) unfitted.delete(old)
    else added.push([rule, read])
    const end = Math.min(...siblings.map((sibling) => sibling.end))
    sources.push({ group, columns: columnsOf(rule.id, siblings.map(pathsOf), end) })
  }

  const fitted = known.length - unfitted.size
  for (const [rule, read] of added) {
    const [before] = [...unfitted].find(([old, shape]) => shape === read.shape && hasDrifted(old, rule, read)) ?? []
    if (!before) continue
    unfitted.delete(before)
    // A constant that has changed, such as a time, has to hold twice before it is preloaded again.
    const isNewConstant = (slot: Slot, place: number): boolean => isConstant(slot) && !meets(before.slots)(slot, place)
    if (rule.slots.some(isNewConstant)) rule.misses = MAX_MISSES
  }

  // A visit that was cut short says nothing of the reads that it never came to.
  const isComplete = reads.every(({ end }) => end < Infinity) && !isOverdue()
  const hasValues = new Set(sources.flatMap(({ columns }) => columns.map(({ key }) => key)))
  const hadNoValue = ({ from: [key = ''] }: Slot): boolean =>
    rules.some(({ id }) => id === parseInt(key)) && !hasValues.has(key)
  // For a record that lacks the value, the server skips the call as the page does, so little is wasted.
  const missed = [...unfitted.keys()]
    .map((rule) => isComplete ? afterMiss(rule, visit, rule.slots.some(hadNoValue) ? 0.5 : 1) : rule)
    .filter(({ misses }) => misses < FORGOTTEN_AT_MISSES)
  return { rules: [...rules, ...missed].slice(0, MAX_RULES), fitted, added: added.length }
}

/** Whether an old slot has an explanation that fits the new visit too. */
function meets (fresh: Slot[]): (old: Slot, place: number) => boolean {
  return (old, place) => old.from.some((key) =>
    fresh[place]?.from.includes(key) && (key !== '=' || old.hash === fresh[place].hash))
}

function isConstant (slot: Slot | undefined): boolean {
  return slot?.from[0] === '='
}

/** Whether a new rule is an old one but for a constant. Another word in the path makes it another call. */
function hasDrifted (old: Rule, { slots }: Rule, { values }: SplitRead): boolean {
  return values.every(({ kind, text }, place) => {
    const isWord = kind === 'segment' && !/^\d/.test(text)
    const before = old.slots[place] as Slot
    return meets(slots)(before, place) || (!isWord && (isConstant(before) || isConstant(slots[place])))
  })
}

function afterFit (old: Rule, slots: Slot[], visit: Visit): Rule {
  const guessOf = (all: Slot[]): string => `${all.map(({ from, list }) => [from[0], list])}`
  const rule = { ...old, slots }
  if (visit.used.get(old.id) === false && guessOf(slots) === guessOf(old.slots)) {
    // The page has made the call, but in a way that the preload does not match.
    return { ...afterMiss(rule, visit, 1), rest: old.misses + 1 >= MAX_MISSES ? VISITS_OF_REST : 0 }
  }
  if (old.rest > 0) return { ...rule, rest: old.rest - 1 }
  return { ...rule, misses: 0, navigationMisses: visit.isNavigation ? 0 : old.navigationMisses }
}

/** A read that the app makes only when it starts is soon left out of navigations, which then no longer count. */
function afterMiss (rule: Rule, { isNavigation }: Visit, weight: number): Rule {
  const { misses, navigationMisses } = rule
  if (isNavigation && navigationMisses >= MAX_MISSES) return rule
  return { ...rule, misses: misses + weight, navigationMisses: navigationMisses + (isNavigation ? weight : 0) }
}
