// Which results count as a success, and for whom.
import { isRedirect } from '../../shared/http/statuses.js'
import type { SubRequest } from '../../shared/batch/sub-request.js'

const SEE_OTHER = 303
/** The lowest status that is a failure, unless a format is stricter. */
export const FAILURE_FROM = 400

/** Whether its dependents may run, and its group commit. */
export function hasSucceeded (sub: SubRequest, successBelow: number): boolean {
  const { result: { status, error }, group } = sub
  // The status of a `forEach` sums up elements that have had their `okStatus` already.
  if (error === undefined && sub.forEach === undefined && sub.okStatus?.has(status) === true) return true
  // A redirect says that the work is to be done elsewhere. Only a 303 says that it was done here.
  if (group !== undefined && isRedirect(status) && status !== SEE_OTHER) return false
  return status < successBelow
}

/** Whether it ends a batch that stops on an error. */
export function hasFailed (sub: SubRequest, successBelow: number): boolean {
  return !hasSucceeded(sub, sub.group === undefined ? FAILURE_FROM : successBelow)
}
