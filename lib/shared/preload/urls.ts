// When two URLs mean the same to a server.
import { targetOf, type Query } from '../http/target.js'
import { attempt } from './attempt.js'

export interface UrlKey {
  /** Equal for URLs that a router and a query parser read alike. */
  readonly exact: string
  /** Also equal for those that differ in their query, or in the spelling of their path. */
  readonly near: string
}

export function keyOf (url: string, added?: Query): UrlKey {
  const { pathname, search, searchParams } = new URL(`http://host${targetOf(url, added)}`)
  // The sort is stable, so the values of one name keep their order.
  searchParams.sort()
  // All bytes that are not UTF-8 are read as one and the same character.
  const query = `${searchParams}`.includes('%EF%BF%BD') ? search : searchParams
  // A router decodes as decodeURI does, so "%40" is not "@". It keeps "%25", which would otherwise be decoded twice.
  const path = pathname.split('%25').map(asRouted).join('%25')
  const near = (attempt(() => decodeURIComponent(pathname)) ?? pathname).toLowerCase().replace(/\/$/, '')
  return { exact: `${path}?${query}`, near }
}

function asRouted (part: string): string {
  return attempt(() => decodeURI(part.replace(/%../g, (escape) => escape.toUpperCase()))) ?? part
}

/** For two `exact` keys that have the same `near` one. */
export function urlDifference (one: string, other: string): string {
  const [own, theirs] = [one, other].map((key) => new URL(`http://host${key}`).searchParams) as
    [URLSearchParams, URLSearchParams]
  const name = [...own.keys(), ...theirs.keys()].find((name) => `${own.getAll(name)}` !== `${theirs.getAll(name)}`)
  return name === undefined ? 'the spelling of its path' : `its parameter "${name}"`
}
