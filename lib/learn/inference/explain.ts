// Says where the values in the URL of a read may have come from.
import type { Column } from './columns.js'
import { hashOf, type Read, type Slot } from './model.js'
import type { PageUrl } from './page.js'
import { mayBeSecret } from './secrets.js'
import type { UrlValue } from './template.js'

/** A page may skip a few elements of a list, and still be said to make a call for each. */
const MOST_OF_A_LIST = 0.8
const MAX_EXPLANATIONS = 8
const NAMES_A_RECORD = /ids?(\[\])?$|slug|name|user/i
/** These are often equal by chance, as a page number and an id. */
const SMALL_NUMBER = /^\d?\d?$/

export interface SplitRead extends Read {
  readonly template: string
  readonly values: UrlValue[]
  /** Equal for reads that differ only in their values. */
  readonly shape: string
}

const textAt = ({ values }: SplitRead, place: number): string => `${values[place]?.items}`
const listOf = ({ key }: Column): string => key.replace(/\*[^*]*$/, '').replace(/\/[^*]*$/, '')

/** The columns that have a value for each of `reads` at `place`, and hardly any other. */
function listsFor (reads: SplitRead[], place: number, columns: Column[]): Column[] {
  const texts = [...new Set(reads.map((read) => textAt(read, place)))]
  return columns.filter(({ distinct }) =>
    texts.length >= MOST_OF_A_LIST * distinct.size && texts.every((text) => distinct.has(text)))
}

/** `first`, and those of `others` that are the same call for other elements of one list, in the list's order. */
export function findSiblings (first: SplitRead, others: SplitRead[], columns: Column[]): SplitRead[] {
  let best = [first]
  for (const place of first.values.keys()) {
    const hasIt = ({ distinct }: Column): boolean => distinct.size > 1 && distinct.has(textAt(first, place))
    for (const column of endedBefore(first, columns).filter(hasIt)) {
      const sameList = columns.filter((other) => listOf(other) === listOf(column))
      const fits = (read: SplitRead, at: number): boolean => {
        const text = textAt(read, at)
        if (at === place) return column.distinct.has(text)
        const firstText = textAt(first, at)
        return text === firstText || sameList.some(({ distinct }) => distinct.has(text) && distinct.has(firstText))
      }
      const siblings = others.filter((read) => read.start >= column.end && read.values.every((_, at) => fits(read, at)))
      const isExplained = (_: UrlValue, at: number): boolean => at === place
        ? listsFor(siblings, at, [column]).length > 0
        : !varies(siblings, at) || listsFor(siblings, at, sameList).length > 0
      if (siblings.length <= best.length || !first.values.every(isExplained)) continue
      const order = [...column.distinct]
      best = siblings.sort((one, other) => order.indexOf(textAt(one, place)) - order.indexOf(textAt(other, place)))
    }
  }
  return best
}

function endedBefore ({ start }: SplitRead, columns: Column[]): Column[] {
  return columns.filter(({ end }) => end <= start)
}

function varies (reads: SplitRead[], place: number): boolean {
  return new Set(reads.map((read) => textAt(read, place))).size > 1
}

/** What one visit says of the value at `place`. With `known`, only the explanations that fit both visits are left. */
export function explain (reads: SplitRead[], place: number, page: PageUrl, columns: Column[], known?: Slot): Slot {
  const [read] = reads as [SplitRead]
  const value = read.values[place] as UrlValue
  const text = textAt(read, place)
  const hash = hashOf(text)
  const isEach = varies(reads, place)
  const isConfirmed = known?.hash === hash && known.from.includes('=')
  const fitting = isEach
    ? listsFor(reads, place, endedBefore(read, columns))
    : endedBefore(read, columns).filter(({ all, unique }) => all === text || unique === text)

  // The first letters of its name and of the path, which "bookId" shares with "/books".
  const words = [value.name, ...read.values.filter(({ kind }) => kind === 'segment').map(({ text }) => text)]
  const kinship = (key: string): number =>
    words.filter((word) => /^\D\D/.test(word) && key.toLowerCase().includes(word.toLowerCase().slice(0, 4))).length
  const namesARecord = value.kind === 'segment' || NAMES_A_RECORD.test(value.name)
  const isRare = !SMALL_NUMBER.test(text)
  const isLikely = (key: string): boolean => namesARecord || kinship(key) > 0 || (isRare && !isConfirmed)

  // Likely ones come before the constant, and the page before a response. Then the name decides, and the shorter path.
  const scores = new Map<string, number>(!isEach && (!known || isConfirmed) ? [['=', 0]] : [])
  for (const [key, items] of isEach ? [] : page.values) {
    if (`${items}` === text) scores.set(key, isLikely(key) ? 100 : -10)
  }
  for (const { key, distinct } of fitting) {
    const byName = 5 * kinship(key) + (NAMES_A_RECORD.test(key) ? 2 : 0) - (key.includes('/0') ? 3 : 0)
    scores.set(key, (distinct.size > 1 || isLikely(key) ? 50 : -50) + byName - key.length / 100)
  }
  const from = [...scores].sort((one, other) => other[1] - one[1]).map(([key]) => key)
    .filter((key) => known?.from.includes(key) ?? true)
    .filter((key, rank) => rank < MAX_EXPLANATIONS || key === '=')

  // Also in a response that ended later, because the page may have had an older one in its cache.
  const mayBeData = !isConfirmed && (namesARecord || isRare) &&
    columns.some(({ distinct }) => value.items.some((item) => distinct.has(item)))
  const list = isEach ? 'each' : listIn(value) ?? known?.list
  const chosen = fitting.find(({ key }) => key === from[0])
  const hasDuplicates = chosen !== undefined && chosen.all !== chosen.unique
  const keepsDuplicates = hasDuplicates ? !isEach && chosen.all === text : known?.keepsDuplicates
  const constant = from[0] === '=' && !mayBeData && !mayBeSecret(value) ? value.text : undefined
  return { from, hash, text: constant, list, keepsDuplicates: keepsDuplicates || undefined }
}

function listIn ({ kind, items }: UrlValue): Slot['list'] {
  if (kind === 'param' && items.length > 1) return 'repeat'
  return `${items}`.includes(',') ? 'join' : undefined
}
