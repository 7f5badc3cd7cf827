// How `preload`, which is in the chain module, reaches into a client. Both bundles share this file.
import type { BatchOptions } from '../../types/client.js'
import type { MultiplexFrame, MultiplexSubRequest } from '../../types/wire.js'

/** The key of a client's `Preloading`. */
export const PRELOADING = Symbol.for('fastify-multiplex.preloading')

export type Preloaded = Omit<MultiplexFrame, 'index' | 'length' | 'results'> & { results?: Preloaded[] }

export interface Preload<Result = Preloaded> {
  /** Whether it takes the call. If so it calls `goOn` once, without a result if the call must be sent after all. */
  take: (request: Request, goOn: (result?: Result) => void) => boolean
  drop: () => void
}

export interface Preloading<Result = Preloaded> {
  /** The writes that are under way. */
  writes: number
  readonly live: Set<Preload<Result>>
  readonly send: (
    subs: MultiplexSubRequest[], options: BatchOptions, onResult: (result: Result, sub: MultiplexSubRequest) => void
  ) => Promise<void>
}
