import type { OnError } from '../../types/wire.js'
import { quote } from '../model/errors.js'
import { failure, notRun, refused, type Result } from '../model/result.js'
import type { Content, SubRequest } from '../model/sub-request.js'
import type { Attempt } from './attempt.js'
import { hasFailed, hasSucceeded } from '../model/outcome.js'
import type { Plan, Unit } from './plan.js'
import { References } from './references.js'
import { schedule } from './scheduler.js'
import type { Sender } from './sender.js'
import { GroupRun, type Transact } from './group.js'

export interface Rules {
  readonly onError: OnError
  /** A dependency has succeeded when its status is below this. */
  readonly successBelow: number
  readonly concurrency: number
  readonly timeout: number
  /** The bytes that references may copy. */
  readonly room: number
  /** A reference to a URL on this host is cut down to its path. */
  readonly host: string
  readonly transact: Transact
}

/** Runs a plan, and sees to it that each sub-request gets exactly one result. */
export class BatchRun {
  readonly #plan: Plan
  readonly #rules: Rules
  readonly #sender: Sender
  readonly #deadline: number
  readonly #timer: NodeJS.Timeout
  readonly #groups = new Set<GroupRun>()
  #onResults: ((subs: readonly SubRequest[]) => void) | undefined
  #references: References | undefined
  /** Why nothing more may start. */
  #halted: string | undefined
  #stoppedBy: SubRequest | undefined
  #aborted = false

  /** The clock runs from here, so `start` must follow. */
  constructor (plan: Plan, rules: Rules, sender: Sender) {
    this.#plan = plan
    this.#rules = rules
    this.#sender = sender
    this.#deadline = performance.now() + rules.timeout
    this.#timer = setTimeout(() => this.abort(this.#deadlineReason()), rules.timeout)
  }

  /** Tells `onResults` of the final results of each unit, and resolves after the last. It never rejects. */
  async start (onResults?: (subs: readonly SubRequest[]) => void): Promise<void> {
    this.#onResults = onResults
    await schedule(this.#plan.stages, this.#rules.concurrency, (unit, done) => {
      if (unit.group !== undefined) return this.#runGroup(unit, unit.group, done)
      const [sub] = unit.members
      this.#send(sub, undefined, (result) => {
        sub.result = result
        this.#publish(unit)
        done(unit)
      })
    })
    clearTimeout(this.#timer)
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
    this.#sender.abort(reason)
    for (const group of this.#groups) group.abort(reason)
  }

  #runGroup (unit: Unit, name: string, done: (unit: Unit) => void): void {
    const { members } = unit
    const finish = (): void => {
      this.#publish(unit)
      done(unit)
    }

    // No transaction is opened for a group that cannot finish.
    for (const member of members) {
      const obstacle = this.#obstacle(member, unit)
      if (obstacle === undefined) continue
      for (const sub of members) sub.result = obstacle
      return finish()
    }

    const group: GroupRun = new GroupRun({
      name,
      members,
      send: (sub, attempt) => new Promise((resolve) => this.#send(sub, attempt, resolve)),
      hasSucceeded: (sub) => hasSucceeded(sub, this.#rules.successBelow),
      done: () => {
        this.#groups.delete(group)
        finish()
      }
    }, this.#sender)
    this.#groups.add(group)
    group.start(this.#rules.transact)
  }

  #send (sub: SubRequest, attempt: Attempt | undefined, done: (result: Result) => void): void {
    const obstacle = this.#obstacle(sub)
    if (obstacle !== undefined) return done(obstacle)
    let content: Content = sub
    if (sub.refs.length > 0) {
      this.#references ??= new References(this.#plan.names, this.#rules.host, this.#rules.room)
      try {
        content = this.#references.fill(sub)
      } catch (error) {
        return done(refused(error))
      }
      sub.sentPath = content.path
    }
    this.#sender.send(sub, content, attempt, done)
  }

  /** The result of a sub-request that must not start. Dependencies inside `unstarted` are passed over. */
  #obstacle (sub: SubRequest, unstarted?: Unit): Result | undefined {
    // Handlers that never yield would keep the timer from firing.
    if (performance.now() >= this.#deadline) this.halt(this.#deadlineReason())
    if (this.#stoppedBy !== undefined) {
      const why = `the sub-request at index ${this.#stoppedBy.index} failed and the batch stops on an error`
      return failure('DEPENDENCY_FAILED', `Not run, because ${why}`)
    }
    if (this.#halted !== undefined) return notRun(this.#halted)
    for (const name of sub.dependsOn) {
      const need = this.#plan.names.get(name, sub)
      if (need.unit === unstarted || hasSucceeded(need.sub, this.#rules.successBelow)) continue
      const why = `its dependency ${quote(name)} did not succeed`
      return failure('DEPENDENCY_FAILED', `Not run, because ${why}. See that result for the cause`)
    }
    return undefined
  }

  #publish ({ members }: Unit): void {
    if (this.#rules.onError === 'stop' && this.#halted === undefined) {
      this.#stoppedBy ??= members.find((sub) => hasFailed(sub, this.#rules.successBelow))
    }
    this.#onResults?.(members)
  }

  #deadlineReason (): string {
    return `the batch reached its "timeout" of ${this.#rules.timeout} ms`
  }
}
