// Which results count as a success, and for whom.
import { isRedirect } from './statuses.js'
import type { SubRequest } from './sub-request.js'

const SEE_OTHER = 303

/** Whether its dependents may run, and its group commit. */
export function hasSucceeded ({ result: { status }, group }: SubRequest, successBelow: number): boolean {
  // A redirect says that the work is to be done elsewhere. Only a 303 says that it was done here.
  if (group !== undefined && isRedirect(status) && status !== SEE_OTHER) return false
  return status < successBelow
}

/** Whether it ends a batch that stops on an error. */
export function hasFailed (sub: SubRequest, successBelow: number): boolean {
  return !hasSucceeded(sub, sub.group === undefined ? 400 : successBelow)
}
