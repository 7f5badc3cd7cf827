// How `preload` and `learn`, which are modules of their own, reach into a client. Each bundle has this file.
import type { BatchOptions } from '../../../types/client.js'
import type { MultiplexFrame, MultiplexSubRequest } from '../../../types/wire.js'
import type { Query } from '../http/target.js'

/** The key of a client's `Preloading`. */
export const PRELOADING = Symbol.for('fastify-multiplex.preloading')

export interface Preloaded extends Omit<MultiplexFrame, 'index' | 'length' | 'results'> {
  body: string | Uint8Array
  results?: Preloaded[]
}

/** A read that a preloaded result may answer. */
export interface Taker<Result = Preloaded> {
  readonly request: Request
  /** Called at most once, and without a result if the call must be sent after all. */
  readonly goOn: (result?: Result) => void
}

/** What a client needs of its store of preloaded results. */
export interface ResultStore<Result = Preloaded> {
  /** `true` when it takes the call. Otherwise the difference to a result that nearly matches, if there is one. */
  take: (taker: Taker<Result>) => true | string | undefined
  /** For a response that did not come from the store. */
  noteResponse: (url: string, headers: RequestInit['headers'], query?: Query) => void
  /** With `keepsOrder`, calls that are waiting are sent now, so that they stay ahead of the write. */
  noteWrite: (keepsOrder: boolean) => void
}

export interface CallObserver {
  /** Told before the read is looked up in the store. */
  onRead: (request: Request, response: Promise<Response>) => void
  onWrite: () => void
}

export interface Preloading<Result = Preloaded> {
  /** The first preload makes it. */
  store?: ResultStore<Result>
  observer?: CallObserver
  /** Why nothing can be preloaded now, if there is a reason. */
  readonly obstacle: () => string | undefined
  /** Rejects unless every result has come. */
  readonly send: (
    subs: MultiplexSubRequest[], options: BatchOptions, onResult: (result: Result, index: number) => void
  ) => Promise<void>
}
