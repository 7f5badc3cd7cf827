// The seam around one call. A feature that changes a call or its result is an interceptor.
import type { Attempt } from '../features/transactions/attempt.js'
import type { BuiltCall } from './call-builder.js'
import type { Done } from './call.js'

export type Next = (call: BuiltCall, done: Done) => void

export interface Interceptor {
  /** Passes the call to `next` or answers it, and sees to it that `done` is called once. It does not throw. */
  send: (call: BuiltCall, done: Done, next: Next) => void
  /** For one that holds calls back: answers all of those, or the ones of a transaction's attempt. */
  abort?: (reason: string, attempt?: Attempt) => void
}
