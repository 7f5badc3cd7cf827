import type { Result } from '../../shared/batch/result.js'
import type { Content, SubRequest } from '../../shared/batch/sub-request.js'
import type { Attempt } from '../features/transactions/attempt.js'

/** All that the engine needs from the world: it decides what runs when, and a sender makes the calls. */
export interface Sender {
  /** Makes one call. It does not throw, and calls `done` once, which may be at once. */
  send: (sub: SubRequest, content: Content, attempt: Attempt | undefined, done: (result: Result) => void) => void
  /** The same result for a further call, which has to fit the response too. */
  repeat: (result: Result) => Result
  /** Aborts the calls that are running: all of them, or those of one attempt. */
  abort: (reason: string, attempt?: Attempt) => void
  abortReads: (reason: string) => void
  /** Takes back the response bytes of a result that is thrown away. */
  giveBack: (bytes: number) => void
  readonly log: { write: (level: 'warn' | 'error', fields: object, message: string) => void }
}
