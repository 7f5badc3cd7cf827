// What the inference takes, and what it keeps. `Screen` and all below it are stored, so a change needs a new version.

/** One GET of a visit. */
export interface Read {
  /** Its path and query. */
  readonly url: string
  /** Those that choose a form of the response, such as `accept`. */
  readonly headers: Record<string, string>
  /** Equal for reads that carry the same kinds of credentials, and so can share a preload. */
  readonly group: number
  /** In milliseconds. */
  readonly start: number
  end: number
  /** Whether it has succeeded, and would be worth a preload. */
  isLearnable: boolean
  /** Its body, if that is JSON. */
  json?: string
}

export interface Visit {
  readonly url: string
  /** In the order in which they were made. */
  readonly reads: Read[]
  /** Whether the app was already running, so that its own cache may have answered some reads. */
  readonly isNavigation: boolean
  /** By the id of each rule that was preloaded, whether the page has used it. */
  readonly used: Map<number, boolean>
}

/** How one value of a URL is found. */
export interface Slot {
  /**
   * The explanations that have fitted every visit, the likeliest first:
   * - `=` is a constant;
   * - `@2` and `@?page` are parts of the page's URL;
   * - `7/items/0/id` is a path in the responses of rule 7, where a `*` stands for each element.
   */
  from: string[]
  /** Of the value on the last visit. */
  hash: number
  /** The constant, as a URL writes it. Left out while it may be data or a secret. */
  text?: string
  /** What the page does with a list, once it has been seen with more than one value. */
  list?: 'each' | 'repeat' | 'join'
  keepsDuplicates?: true
}

/** One read that a screen makes, or one for each element of a list. */
export interface Rule extends Pick<Read, 'headers' | 'group'> {
  readonly id: number
  /** The URL, with a `{kind}` for each slot. */
  readonly template: string
  slots: Slot[]
  /** Whether the page makes it only after another read has ended. */
  isLate: boolean
  /** The visits in a row that have not used it, and the same for navigations alone. */
  misses: number
  navigationMisses: number
  /** For how many more visits it is not tried, because its results do not match the page's calls. */
  rest: number
}

export interface Screen {
  /** For each segment of the page's URL, `*` for any, `#` for an id, or a hash. Then a hash of the query's names. */
  readonly pattern: Array<string | number>
  /** Each comes after those that it takes values from. */
  readonly rules: Rule[]
}

/** A rule is no longer preloaded after this many misses. */
export const MAX_MISSES = 2

/** Short on purpose: it tells whether a value has changed, but very many values have each hash. */
export function hashOf (text: string): number {
  let hash = 0
  for (let at = 0; at < text.length; at++) hash = (hash * 131 + text.charCodeAt(at)) % 999_983
  return hash
}
