import type { MultiplexTransaction } from 'fastify'
import type { MultiplexTransactionRunner } from '../../types/options.js'
import type { Caller } from '../dispatch/caller.js'
import { quote } from '../errors.js'
import { failure, isFailure, type Result, type SubRequest } from '../sub-request.js'
import { Attempt } from '../dispatch/attempt.js'

/** How long an aborted batch still waits to hear how a commit or a rollback went. */
const GRACE_MS = 250

export type SendMember = (sub: SubRequest, attempt: Attempt, done: (result: Result) => void) => void

/** Runs one atomicity group inside the app's transaction, and gives every member a truthful result. */
export class GroupRun {
  readonly #name: string
  readonly #members: readonly SubRequest[]
  readonly #caller: Caller
  readonly #send: SendMember
  #attempt: Attempt | undefined
  #finish: ((verdict: (sub: SubRequest) => Result) => void) | undefined
  #grace: NodeJS.Timeout | undefined

  constructor (name: string, members: readonly SubRequest[], caller: Caller, send: SendMember) {
    this.#name = quote(name)
    this.#members = members
    this.#caller = caller
    this.#send = send
  }

  /** Calls `done` once, when the result of every member is final. */
  async start (transaction: MultiplexTransactionRunner, done: () => void): Promise<void> {
    this.#finish = (verdict) => {
      this.#finish = undefined
      clearTimeout(this.#grace)
      this.#abandonAttempt()
      for (const sub of this.#members) this.#replaceResult(sub, verdict(sub))
      done()
    }

    let problem: { err: unknown } | undefined
    try {
      await transaction((handle) => {
        const running = this.#runMembers(handle)
        // An app that drops this promise must not bring the process down.
        running.catch(() => {})
        return running
      }, this.#caller.parent)
    } catch (err) {
      problem = { err }
    }

    const attempt = this.#attempt
    if (attempt?.cause !== undefined) return this.#rolledBack(attempt.cause)
    if (problem === undefined && attempt?.open === false) {
      // Also after the batch has given up: the commit happened, so its effects are due.
      attempt.commit()
      attempt.cookies.commit()
      return this.#finish?.((sub) => sub.result as Result)
    }
    const err = problem?.err ?? new Error('The "transaction" option must call run() and wait for it')
    this.#caller.parent.log.error({ err }, 'the transaction of an atomicity group failed')
    this.#finish?.(() => failure('TRANSACTION_FAILED', `The transaction of group ${this.#name} could not begin or commit. Check its outcome before you send it again`))
  }

  /** The batch is over. A running member has been aborted already, which makes `run` reject. */
  abort (reason: string): void {
    const attempt = this.#attempt
    if (attempt === undefined) {
      this.#finish?.(() => failure('NOT_RUN', `Not run, because ${reason} before the transaction began. It is safe to send again`))
      return
    }
    this.#grace = setTimeout(() => {
      const { cause } = this.#attempt as Attempt
      if (cause !== undefined) this.#rolledBack(cause)
      else this.#finish?.(() => failure('TIMEOUT', `The commit of group ${this.#name} had not ended when ${reason}. Check its outcome before you send it again`))
    }, GRACE_MS)
  }

  async #runMembers (handle: MultiplexTransaction): Promise<void> {
    if (this.#finish === undefined) throw new Error(`Atomicity group ${this.#name} has been answered already`)
    this.#abandonAttempt()
    for (const sub of this.#members) this.#replaceResult(sub, undefined)
    const attempt = this.#attempt = new Attempt(handle, this.#caller.cookies.fork())

    for (const sub of this.#members) {
      const result = await new Promise<Result>((resolve) => this.#send(sub, attempt, resolve))
      if (!attempt.open) throw new Error(`This attempt at atomicity group ${this.#name} was abandoned`)
      sub.result = result
      if (isFailure(result)) {
        attempt.cause = sub
        attempt.close()
        throw new Error(`Atomicity group ${this.#name} failed: the sub-request at index ${sub.index} got status ${result.status}`)
      }
    }
    attempt.close()
  }

  #rolledBack (cause: SubRequest): void {
    const why = `the sub-request at index ${cause.index} failed in group ${this.#name}. Mend that one and send the group again`
    this.#finish?.((sub) => {
      if (sub === cause) return { ...sub.result as Result, cookies: [] }
      return sub.result === undefined
        ? failure('DEPENDENCY_FAILED', `Not run, because ${why}`)
        : failure('ROLLED_BACK', `Rolled back, because ${why}`)
    })
  }

  #abandonAttempt (): void {
    if (this.#attempt?.open !== true) return
    this.#attempt.close()
    this.#caller.abort('its transaction ended', this.#attempt)
  }

  /** A result that is thrown away gives its bytes back; the time it took still stands. */
  #replaceResult (sub: SubRequest, result: Result | undefined): void {
    if (sub.result !== undefined) {
      this.#caller.budget.giveBack(sub.result.size - (result?.size ?? 0))
      if (result !== undefined) result.milliseconds = sub.result.milliseconds
    }
    sub.result = result
  }
}
