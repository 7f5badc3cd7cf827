// Runs a plan: decides for each call, when its turn comes, whether it may start, and hands it to the sender.
// A batch with references, lists or groups gets a subclass, from features/references/linked-run.ts.
import { performance } from 'node:perf_hooks'
import type { OnError } from '../../../types/wire.js'
import { quote } from '../../shared/batch/errors.js'
import { failure, notRun, type Result } from '../../shared/batch/result.js'
import type { SubRequest } from '../../shared/batch/sub-request.js'
import { isWrite } from '../../shared/http/methods.js'
import { hasFailed, hasSucceeded } from '../formats/outcome.js'
import type { Plan, Unit } from './plan.js'
import { schedule, type Finish } from './scheduler.js'
import type { Sender } from './sender.js'

export interface Rules {
  readonly onError: OnError
  /** A dependency has succeeded when its status is below this. */
  readonly successBelow: number
  readonly concurrency: number
  readonly timeout: number
}

/** Sees to it that each sub-request gets exactly one result. */
export class BatchRun {
  protected readonly plan: Plan
  protected readonly sender: Sender
  protected readonly deadline: number
  readonly #rules: Rules
  readonly #timer: NodeJS.Timeout
  #onResults: ((subs: readonly SubRequest[]) => void) | undefined
  /** Why nothing more may start. */
  #halted: string | undefined
  #stoppedBy: SubRequest | undefined
  #aborted = false

  /** The clock runs from here, so `start` must follow. */
  constructor (plan: Plan, rules: Rules, sender: Sender) {
    this.plan = plan
    this.sender = sender
    this.deadline = performance.now() + rules.timeout
    this.#rules = rules
    this.#timer = setTimeout(() => this.abort(this.#deadlineReason()), rules.timeout)
  }

  /** Tells `onResults` of final results, and resolves after the last. It never rejects. */
  async start (onResults?: (subs: readonly SubRequest[]) => void): Promise<void> {
    this.#onResults = onResults
    await schedule(this.plan.stages, this.#rules.concurrency, (unit, done) => this.runUnit(unit, done))
    clearTimeout(this.#timer)
    // A handler that was cut off may hold on to this run.
    this.#onResults = undefined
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
    this.abortRunning(reason)
  }

  /** For a batch that has been halted. A write that is running may still finish before the deadline. */
  abortReads (reason: string): void {
    if (this.plan.subs.some(isWrite)) this.sender.abortReads(reason)
    else this.abort(reason)
  }

  protected abortRunning (reason: string): void {
    this.sender.abort(reason)
  }

  protected runUnit (unit: Unit, done: Finish<Unit>): void {
    const [sub] = unit.members
    const obstacle = this.obstacle(sub)
    if (obstacle === undefined) this.sender.send(sub, sub, undefined, (result) => this.finish(unit, done, result))
    else this.finish(unit, done, obstacle)
  }

  /** The result of a sub-request that must not start. Dependencies inside `unstarted` are skipped. */
  protected obstacle (sub: SubRequest, unstarted?: Unit): Result | undefined {
    // Handlers that never yield would keep the timer from firing.
    if (performance.now() >= this.deadline) this.halt(this.#deadlineReason())
    if (this.#stoppedBy !== undefined) {
      const why = `the sub-request at index ${this.#stoppedBy.index} failed and the batch stops on an error`
      return failure('DEPENDENCY_FAILED', `Not run, because ${why}`)
    }
    if (this.#halted !== undefined) return notRun(this.#halted)
    for (const name of sub.dependsOn) {
      const need = this.plan.names.get(name, sub)
      if (need.unit !== unstarted && !this.hasSucceeded(need.sub)) return dependencyFailed(name)
    }
    return undefined
  }

  protected hasSucceeded (sub: SubRequest): boolean {
    return hasSucceeded(sub, this.#rules.successBelow)
  }

  /** `result` is for each member of the unit. Without it, they have their final results already. */
  protected finish (unit: Unit, done: Finish<Unit>, result?: Result): void {
    if (result !== undefined) for (const sub of unit.members) sub.result = result
    if (this.#rules.onError === 'stop' && this.#halted === undefined) {
      this.#stoppedBy ??= unit.members.find((sub) => hasFailed(sub, this.#rules.successBelow))
    }
    this.#onResults?.(unit.members)
    done(unit)
  }

  #deadlineReason (): string {
    return `the batch reached its "timeout" of ${this.#rules.timeout} ms`
  }
}

export function dependencyFailed (name: string): Result {
  const why = `its dependency ${quote(name)} did not succeed`
  return failure('DEPENDENCY_FAILED', `Not run, because ${why}. See that result for the cause`)
}
