import { isWrite } from '../../../shared/http/methods.js'
import type { SubRequest } from '../../../shared/batch/sub-request.js'
import { HandlerWatch } from './handler-watch.js'

/** One call of a transaction's `run`, with all that must not outlive it unless it commits. */
export class Attempt {
  /** The member that failed. */
  cause: SubRequest | undefined
  /** Of the member that was sent last. */
  handler: HandlerWatch | undefined
  /** Set when an onResponse hook has seemed to wait for the end of the group. */
  hasStuckHook = false
  /** The members that have read the handle. `undefined` when there is no handle to read. */
  readonly #takers: Set<SubRequest> | undefined
  #handle: unknown
  #open = true
  #committed = false
  readonly #effects: Array<() => void> = []

  constructor (handle: unknown) {
    this.#handle = handle
    this.#takers = handle === undefined ? undefined : new Set()
  }

  get open (): boolean {
    return this.#open
  }

  get handle (): unknown {
    if (this.#open) return this.#handle
    throw new Error('request.multiplex.transaction was read after its atomicity group had ended')
  }

  /** For the member that is about to be sent. */
  watchHandler (): HandlerWatch {
    this.handler = new HandlerWatch(this)
    return this.handler
  }

  noteTaken (member: SubRequest): void {
    this.#takers?.add(member)
  }

  /** Whether a write has run without the handle, so that the transaction may not hold what it wrote. */
  wroteOutside (member: SubRequest): boolean {
    return isWrite(member) && member.forEach === undefined && this.#takers?.has(member) === false
  }

  close (): void {
    this.#open = false
    this.#handle = undefined
  }

  afterCommit (effect: () => void): void {
    if (this.#committed) effect()
    else this.#effects.push(effect)
  }

  commit (): void {
    this.#committed = true
    for (const effect of this.#effects.splice(0)) effect()
  }
}
