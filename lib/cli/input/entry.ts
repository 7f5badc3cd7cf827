import type { HeaderList, Recorded } from '../call.js'

/** What a file says about one call, or why the reader of that kind of file has left it out. */
export type InputEntry = Wanted | { readonly leftOut: string }

export interface Wanted {
  readonly method: string
  readonly url: URL
  readonly headers: HeaderList
  readonly body?: Buffer
  readonly recorded?: Recorded
}
