import type { PreloadReport } from './chain.js'

export type { PreloadReport }

/** What is used of `localStorage`. The methods may also give promises, as React Native's AsyncStorage does. */
export interface LearnStorage {
  getItem: (key: string) => string | null | undefined | Promise<string | null | undefined>
  setItem: (key: string, value: string) => unknown
  removeItem: (key: string) => unknown
}

export interface LearnOptions {
  /**
   * Where what is learned is kept.
   * @default nothing outlives the page
   * @example localStorage
   */
  storage?: LearnStorage
  /**
   * `false` keeps a read out, such as one that has an effect.
   * @default all reads are learned
   */
  shouldLearn?: (request: Request) => boolean
  /** Told once about each preloaded call. If it throws, no call is harmed. */
  onPreload?: (report: PreloadReport) => void
}

export interface Learner {
  /** Ends the current visit and begins one of `url`. For routers that fetch before `location` changes. */
  visit: (url: string | URL) => void
  /** Drops all that was learned, in `storage` too. */
  forget: () => void
}
