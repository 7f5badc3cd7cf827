// Reads the URL of a page: the values in it, and which screen it shows.
import { hashOf, type Screen } from './model.js'
import { isSecretName } from './secrets.js'
import { decode, splitUrl } from './template.js'

const LOOKS_LIKE_ID = /^\d|\d.*\d/
const TRACKING = /^utm_|clid$/

export interface PageUrl {
  /** Those of the path, and then those of the hash. */
  readonly segments: string[]
  /** By their explanation, such as `@2`. */
  readonly values: Map<string, string[]>
  /** A hash of the names in its query. */
  readonly names: number
}

export function readPage (url: string): PageUrl {
  const { pathname, search, hash } = new URL(url, 'http://host')
  // A hash may be a path, a query, or both.
  const [hashPath, hashQuery = ''] = hash.slice(1).replace(/^(?=[^?]*=)/, '?').split(/\?(.*)/s)
  const segments = `${pathname}/${hashPath}`.split('/').filter(Boolean).map(decode)
  const values = new Map<string, string[]>()
  segments.forEach((segment, place) => {
    // The others are the id in "@ann", "12-title" and "title-12".
    const forms = [segment, segment.replace(/^@|-.*/g, ''), segment.replace(/.*-/, ''), segment.replace('@', '')]
    forms.forEach((form, which) => values.set(`@${place}${'+'.repeat(which)}`, [form]))
  })
  const query = `${search}&${hashQuery}`
  for (const { name, items } of splitUrl(`?${query.replace(/^\?/, '')}`).values) values.set(`@?${name}`, items)
  const names = [...new URLSearchParams(query).keys()].filter((name) => !TRACKING.test(name) && !isSecretName(name))
  return { segments, values, names: hashOf([...new Set(names)].sort().join()) }
}

/** `isName` tells a slug or a user name from a word of the app's own. */
export function patternOf ({ segments, names }: PageUrl, isName: (segment: string) => boolean): Screen['pattern'] {
  const pattern = segments.map((segment) => {
    if (!/^\d+$/.test(segment) && isName(segment)) return '*'
    return LOOKS_LIKE_ID.test(segment) ? '#' : hashOf(segment)
  })
  return [...pattern, names]
}

/** What both have in common. `undefined` when they differ in more than their segments' values. */
export function mergePatterns (one: Screen['pattern'], other: Screen['pattern']): Screen['pattern'] | undefined {
  if (one.length !== other.length || one.at(-1) !== other.at(-1)) return undefined
  return one.map((part, place) => part === other[place] ? part : '*')
}

/** The most specific screen that a page fits, and of those the most recent. */
export function findScreen (screens: Screen[], page: PageUrl): Screen | undefined {
  const own = patternOf(page, () => false)
  const wildcards = ({ pattern }: Screen): number => pattern.filter((part) => part === '*').length
  return screens
    .filter(({ pattern }) => `${mergePatterns(pattern, own)}` === `${pattern}`)
    .sort((one, other) => wildcards(one) - wildcards(other))[0]
}
