import type { MultiplexTransactionRunner } from '../../types/options.js'
import type { OnError } from '../../types/wire.js'
import type { Caller } from '../dispatch/caller.js'
import { quote, type Refusal } from '../errors.js'
import type { Settings } from '../options.js'
import { failure, isFailure, type Answered, type Content, type Result, type SubRequest } from '../sub-request.js'
import type { Attempt } from '../dispatch/attempt.js'
import type { Named, Plan, Unit } from './plan.js'
import { References } from './references.js'
import { schedule } from './scheduler.js'
import { GroupRun } from './transaction.js'

export interface Rules {
  readonly onError: OnError
  /** A dependency has succeeded when its status is below this. */
  readonly successBelow: number
  /** The bytes that references may copy. */
  readonly room: number
}

/** Runs a plan, and sees to it that each sub-request gets exactly one result. */
export class BatchRun {
  readonly #plan: Plan
  readonly #rules: Rules
  readonly #settings: Settings
  readonly #caller: Caller
  readonly #deadline: number
  readonly #groups = new Set<GroupRun>()
  readonly #succeededGroups = new Set<Unit>()
  #onResults: ((subs: readonly Answered[]) => void) | undefined
  #references: References | undefined
  /** Why nothing more may start. */
  #halted: string | undefined
  #stoppedBy: SubRequest | undefined
  #aborted = false

  constructor (plan: Plan, rules: Rules, settings: Settings, caller: Caller) {
    this.#plan = plan
    this.#rules = rules
    this.#settings = settings
    this.#caller = caller
    this.#deadline = performance.now() + settings.timeout
  }

  /** Tells `onResults` of the final results of each unit, and resolves after the last. It never rejects. */
  async start (onResults?: (subs: readonly Answered[]) => void): Promise<void> {
    this.#onResults = onResults
    const timer = setTimeout(() => this.abort(this.#deadlineReason()), this.#settings.timeout)
    await schedule(this.#plan.stages, this.#settings.concurrency, (unit, done) => {
      if (unit.group !== undefined) return this.#runGroup(unit, unit.group, done)
      const sub = unit.members[0]
      this.#send(sub, undefined, (result) => {
        sub.result = result
        this.#publish(unit)
        done(unit)
      })
    })
    clearTimeout(timer)
  }

  /** Nothing more starts; what is running carries on. */
  halt (reason: string): void {
    this.#halted ??= reason
  }

  /** Nothing more starts, and what is running is aborted. */
  abort (reason: string): void {
    if (this.#aborted) return
    this.#aborted = true
    this.halt(reason)
    this.#caller.abort(reason)
    for (const group of this.#groups) group.abort(reason)
  }

  #runGroup (unit: Unit, name: string, done: (unit: Unit) => void): void {
    const members = unit.members as Answered[]
    const finish = (): void => {
      if (members.every((sub) => this.#succeeded(sub))) this.#succeededGroups.add(unit)
      this.#publish(unit)
      done(unit)
    }

    // No transaction is opened for a group that cannot finish.
    for (const member of members) {
      const obstacle = this.#obstacle(member, performance.now(), unit)
      if (obstacle === undefined) continue
      for (const sub of members) sub.result = obstacle
      return finish()
    }

    const group = new GroupRun(name, members, this.#caller, (sub, attempt, sent) => this.#send(sub, attempt, sent))
    this.#groups.add(group)
    group.start(this.#settings.transaction as MultiplexTransactionRunner, () => {
      this.#groups.delete(group)
      finish()
    })
  }

  #send (sub: SubRequest, attempt: Attempt | undefined, done: (result: Result) => void): void {
    const now = performance.now()
    const obstacle = this.#obstacle(sub, now)
    if (obstacle !== undefined) return done(obstacle)
    try {
      this.#caller.send(sub, sub.refs.length === 0 ? sub : this.#fill(sub), attempt, now, done)
    } catch (error) {
      // Whatever was thrown, the sub-request has not been sent.
      const { kind = 'INVALID_REQUEST', message } = error as Refusal
      done(failure(kind, message))
    }
  }

  #fill (sub: SubRequest): Content {
    this.#references ??= new References(this.#plan.names, this.#caller.parent.host, this.#rules.room)
    const content = this.#references.fill(sub)
    sub.sentPath = content.path
    return content
  }

  /** The result of a sub-request that must not start. Dependencies inside `unstarted` are passed over. */
  #obstacle (sub: SubRequest, now: number, unstarted?: Unit): Result | undefined {
    // Handlers that never yield would keep the timer from firing.
    if (now >= this.#deadline) this.halt(this.#deadlineReason())
    if (this.#stoppedBy !== undefined) {
      return failure('DEPENDENCY_FAILED', `Not run, because the sub-request at index ${this.#stoppedBy.index} failed and the batch stops on an error`)
    }
    if (this.#halted !== undefined) return failure('NOT_RUN', `Not run, because ${this.#halted}. It is safe to send again`)
    for (const name of sub.dependsOn) {
      const { unit, sub: need } = this.#plan.names.get(name) as Named
      if (unit === unstarted || (need === undefined ? this.#succeededGroups.has(unit) : this.#succeeded(need as Answered))) continue
      return failure('DEPENDENCY_FAILED', `Not run, because its dependency ${quote(name)} did not succeed. See that result for the cause`)
    }
    return undefined
  }

  #succeeded (sub: Answered): boolean {
    return sub.result.status < this.#rules.successBelow
  }

  #publish (unit: Unit): void {
    const subs = unit.members as Answered[]
    if (this.#rules.onError === 'stop' && this.#halted === undefined) this.#stoppedBy ??= subs.find((sub) => isFailure(sub.result))
    this.#onResults?.(subs)
  }

  #deadlineReason (): string {
    return `the batch reached its "timeout" of ${this.#settings.timeout} ms`
  }
}
