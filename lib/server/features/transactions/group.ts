// The life of an atomicity group. The app's `transaction` option opens a transaction and calls `run`,
// which sends the members one at a time; it calls `run` again to retry. Two promises are kept apart:
//  - to the app: `run` settles only when no member's handler can still use the connection;
//  - to the client: every member gets a truthful result, on time, however long the app takes.
import { quote } from '../../../shared/batch/errors.js'
import {
  callPreparers, isUnknownOutcome, type GroupFailure, type GroupLink, type Run
} from '../../../shared/batch/group-link.js'
import { PENDING, failure, notRun, type Result } from '../../../shared/batch/result.js'
import { withElements, type Source, type SubRequest } from '../../../shared/batch/sub-request.js'
import { within } from '../../../shared/wait.js'
import { Attempt } from './attempt.js'
import type { Lists } from '../references/lists.js'
import type { Sender } from '../../engine/sender.js'

/** How long the client's response waits for a commit, a rollback or a handler, once it is due. */
const GRACE_MS = 250
/** How long `run` waits for the handler of a member that has failed. */
const HANDLER_BOUND_MS = 5000
/** How much longer the response waits for a transaction that can confirm its rollback. */
const CONFIRM_MS = 1000
const WROTE_OUTSIDE = 'Its route never took the transaction\'s handle, so what it wrote in another way is still there'
const NEVER_READ = 'a write in an atomicity group never read request.multiplex.transaction, ' +
  'so what it stores without that handle is not rolled back'

/** Each route is warned about once. */
const warnedAbout = new WeakSet<object>()

export type Transact = (run: Run) => unknown

export interface Group {
  readonly name: string
  readonly members: readonly SubRequest[]
  readonly deadline: number
  /** Sends one member, and gives its result. */
  readonly send: (sub: SubRequest, attempt: Attempt) => Promise<Result>
  /** Gives a `forEach` its elements. Its result is PENDING, unless it has failed. */
  readonly expand: (sub: SubRequest, list: Source, attempt: Attempt) => Promise<Result>
  readonly lists: Pick<Lists, 'conclude' | 'reset'>
  readonly hasSucceeded: (sub: SubRequest) => boolean
  /** Called once, when the result of every member is final. */
  readonly done: () => void
}

export class GroupRun {
  readonly #group: Group
  readonly #name: string
  readonly #sender: Sender
  #attempt: Attempt | undefined
  /** What the last `run` rejected with. */
  #rejection: unknown
  readonly #settled = new AbortController()
  #undo: (() => Promise<boolean>) | undefined
  #grace: NodeJS.Timeout | undefined
  /** Ends the wait for a handler that has responded and still works. */
  #interrupt: ((reason: string) => void) | undefined

  constructor (group: Group, sender: Sender) {
    this.#group = group
    this.#name = quote(group.name)
    this.#sender = sender
  }

  /** Never rejects. */
  async start (transact: Transact): Promise<void> {
    let thrown: { error: unknown } | undefined
    const run = (handle: unknown): Promise<void> => {
      const running = this.#run(handle)
      // This also keeps an app that drops the promise from bringing the process down.
      running.catch((error: unknown) => { this.#rejection = error })
      return running
    }
    const { deadline } = this.#group
    const group: GroupLink = { deadline, signal: this.#settled.signal, confirmWith: (undo) => { this.#undo = undo } }
    try {
      await transact(Object.assign(run, { group }))
    } catch (error) {
      thrown = { error }
    }

    // It has given up its wait for a connection, because the group has its results.
    if (this.#settled.signal.aborted && thrown?.error === this.#settled.signal.reason) return
    const attempt = this.#attempt
    if (attempt?.cause !== undefined) {
      if (thrown !== undefined && thrown.error !== this.#rejection) {
        this.#logError(thrown.error, 'the transaction of an atomicity group threw while it rolled back')
      }
      this.#settleAsFailed(attempt, attempt.cause, !isUnknownOutcome(thrown?.error))
    } else if (thrown === undefined && attempt?.open === false) {
      // Also after the batch has given up: the commit happened, so its effects are due.
      attempt.commit()
      this.#settle((sub) => sub.result)
    } else if (thrown !== undefined || !this.#settled.signal.aborted) {
      const error = thrown?.error ?? new Error('The "transaction" option must call run() and wait for it')
      this.#logError(error, 'the transaction of an atomicity group failed')
      this.#settleAsUnknown('TRANSACTION_FAILED', `The transaction of group ${this.#name} could not begin or commit`)
    }
  }

  /** The batch is over. A running member has been aborted already, which fails the attempt. */
  abort (reason: string): void {
    if (this.#attempt === undefined) return this.#settle(() => notRun(`${reason} before the transaction began`))
    this.#interrupt?.(reason)
    this.#grace = setTimeout(() => {
      if (this.#attempt?.cause !== undefined) this.#settleBeforeRollback(this.#attempt)
      else this.#settleAsUnknown('TIMEOUT', `The commit of group ${this.#name} had not ended when ${reason}`)
    }, GRACE_MS)
  }

  /** The `run` that the app gets. */
  async #run (handle: unknown): Promise<void> {
    if (this.#settled.signal.aborted) throw new Error(`Atomicity group ${this.#name} has been answered already`)
    const { members, lists } = this.#group
    this.#abandonAttempt()
    for (const sub of this.#calls()) this.#replaceResult(sub, PENDING)
    for (const sub of members.filter((member) => member.forEach !== undefined)) lists.reset(sub)
    const attempt = new Attempt(handle)
    this.#attempt = attempt

    const prepare = callPreparers.get(Object(handle))
    let calls = 0
    const send = async (sub: SubRequest): Promise<void> => {
      if (prepare !== undefined) await prepare(calls++ === 0)
      await this.#runMember(sub, attempt)
    }
    for (const member of members) {
      await (member.forEach === undefined ? send(member) : this.#runList(member, member.forEach, attempt, send))
      if (!attempt.open) {
        throw await this.#rejectionFor(attempt, `This attempt at atomicity group ${this.#name} was abandoned`)
      }
      if (!this.#group.hasSucceeded(member)) throw await this.#fail(member, attempt)
    }
    attempt.close()
  }

  /** A `forEach` is expanded when its turn comes. It stops as soon as its attempt has been abandoned. */
  async #runList (
    sub: SubRequest, list: Source, attempt: Attempt, send: (call: SubRequest) => Promise<void>
  ): Promise<void> {
    attempt.handler = undefined
    const result = await this.#group.expand(sub, list, attempt)
    if (!attempt.open) return
    sub.result = result
    for (const call of sub.elements) {
      await send(call)
      if (!attempt.open) return
      if (!this.#group.hasSucceeded(call)) throw await this.#fail(call, attempt)
    }
    this.#group.lists.conclude(sub)
  }

  /** The members, and the calls of those that have a `forEach`. */
  #calls (): SubRequest[] {
    return this.#group.members.flatMap(withElements)
  }

  #fail (cause: SubRequest, attempt: Attempt): Promise<Error> {
    attempt.cause = cause
    attempt.close()
    if (cause.element !== undefined) this.#group.lists.conclude(cause.element.owner)
    const why = `the sub-request at index ${cause.index} got status ${cause.result.status}`
    return this.#rejectionFor(attempt, `Atomicity group ${this.#name} failed: ${why}`)
  }

  async #runMember (sub: SubRequest, attempt: Attempt): Promise<void> {
    attempt.handler = undefined
    const result = await this.#group.send(sub, attempt)
    if (!attempt.open) return this.#sender.giveBack(result.cost)
    sub.result = result
    if (!this.#group.hasSucceeded(sub)) return
    await this.#outwait(sub, attempt)
    const { route, method } = sub
    if (!attempt.wroteOutside(sub) || route === undefined || warnedAbout.has(route)) return
    warnedAbout.add(route)
    this.#sender.log.write('warn', { method, route: route.url }, NEVER_READ)
  }

  #logError (err: unknown, message: string): void {
    this.#sender.log.write('error', { err }, message)
  }

  /** A handler may respond first and write afterwards, so the next member and the commit wait for it. */
  async #outwait (sub: SubRequest, attempt: Attempt): Promise<void> {
    const { handler } = attempt
    if (handler?.isRunning !== true) return
    const reason = await new Promise<string | undefined>((resolve) => {
      this.#interrupt = resolve
      handler.ended.then(() => resolve(undefined))
      if (this.#grace !== undefined) resolve('its batch had ended')
    })
    if (reason === undefined || !attempt.open) return
    this.#replaceResult(sub, failure('TIMEOUT', `Its handler had answered, but was still at work when ${reason}`))
  }

  /** Waits, up to the bound, for the handler that may still hold the connection. */
  async #rejectionFor (attempt: Attempt, message: string): Promise<GroupFailure> {
    const { handler } = attempt
    if (handler?.isRunning === true && await within(GRACE_MS, handler.ended) === false) {
      this.#settleBeforeRollback(attempt)
      await within(HANDLER_BOUND_MS - GRACE_MS, handler.ended)
    }
    const handlerRunning = handler?.isRunning === true
    const untilHandlerEnds = async (): Promise<void> => {
      handler?.remember()
      await handler?.ended
    }
    const options = handler?.error === undefined ? undefined : { cause: handler.error }
    const error = Object.assign(new Error(message, options), { handlerRunning, untilHandlerEnds })
    if (handlerRunning) {
      handler.forget()
      this.#logError(error, `a handler still ran ${HANDLER_BOUND_MS} ms after its atomicity group had failed`)
    }
    return error
  }

  /** The client does not wait for a handler that is slow to end. Never rejects. */
  async #settleBeforeRollback (attempt: Attempt): Promise<void> {
    const isUndone = this.#undo === undefined || await within(CONFIRM_MS, this.#undo())
    // A retry may have begun meanwhile.
    if (attempt === this.#attempt && attempt.cause) this.#settleAsFailed(attempt, attempt.cause, isUndone)
  }

  #settleAsFailed (attempt: Attempt, cause: SubRequest, isUndone: boolean): void {
    const why = `the sub-request at index ${cause.index} failed in group ${this.#name}`
    const remedy = isUndone ? 'Fix that one and send the group again' : 'Check the group\'s outcome before you go on'
    this.#settle((sub) => {
      if (sub === cause || sub === cause.element?.owner) return { ...sub.result, cookies: [], clears: undefined }
      if (sub.result === PENDING) return failure('DEPENDENCY_FAILED', `Not run, because ${why}. ${remedy}`)
      if (!isUndone) return failure('TRANSACTION_FAILED', `It may have been saved, although ${why}. ${remedy}`)
      const note = attempt.wroteOutside(sub) ? WROTE_OUTSIDE : remedy
      return failure('ROLLED_BACK', `Rolled back, because ${why}. ${note}`)
    })
  }

  #settleAsUnknown (kind: 'TRANSACTION_FAILED' | 'TIMEOUT', what: string): void {
    this.#settle(() => failure(kind, `${what}. Check its outcome before you send it again`))
  }

  /** Only the first use counts. */
  #settle (resultFor: (sub: SubRequest) => Result): void {
    if (this.#settled.signal.aborted) return
    this.#settled.abort()
    clearTimeout(this.#grace)
    this.#abandonAttempt()
    for (const sub of this.#calls()) this.#replaceResult(sub, resultFor(sub))
    this.#group.done()
  }

  #abandonAttempt (): void {
    if (this.#attempt?.open !== true) return
    const reason = 'its transaction ended'
    this.#attempt.close()
    this.#interrupt?.(reason)
    this.#sender.abort(reason, this.#attempt)
  }

  /** A result that is thrown away gives its bytes back; the time it took still stands. */
  #replaceResult (sub: SubRequest, result: Result): void {
    this.#sender.giveBack(sub.result.cost - result.cost)
    if (result !== PENDING) result.milliseconds = sub.result.milliseconds
    sub.result = result
  }
}
