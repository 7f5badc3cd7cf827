import type { ConnectionPool } from './net/connections.js'
import type { Batcher } from './safety/batcher.js'
import type { Secrets } from './secrets.js'

export type Progress = (text: string) => void

/** What the steps of one run share. */
export interface BenchContext {
  readonly batcher: Batcher
  readonly connections: ConnectionPool
  readonly secrets: Secrets
  readonly progress: Progress
  /** The page's origin, if that is not the server's. */
  readonly foreignOrigin: string | undefined
}
