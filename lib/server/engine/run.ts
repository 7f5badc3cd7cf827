// Runs a plan: decides for each unit, when its turn comes, whether it may start, and hands it to the sender.
import { performance } from 'node:perf_hooks'
import type { OnError } from '../../../types/wire.js'
import { quote } from '../../shared/batch/errors.js'
import { isForm } from '../../shared/batch/form.js'
import { hasFailed, hasSucceeded } from '../formats/outcome.js'
import { PENDING, failure, notRun, refused, type Result } from '../../shared/batch/result.js'
import type { Content, Source, SubRequest } from '../../shared/batch/sub-request.js'
import type { Attempt } from '../features/transactions/attempt.js'
import { Documents } from '../features/references/documents.js'
import { GroupRun, type Transact } from '../features/transactions/group.js'
import { Lists, type ListRules } from '../features/references/lists.js'
import { split, waitIfRunning, type Plan, type Unit } from './plan.js'
import { References } from '../features/references/references.js'
import { Room, type RoomRules } from '../features/references/room.js'
import { schedule, type Finish } from './scheduler.js'
import type { Sender } from './sender.js'
import { Sources } from '../features/references/sources.js'

export interface Rules extends ListRules, RoomRules {
  readonly onError: OnError
  readonly concurrency: number
  readonly timeout: number
  /** A reference to a URL on this host is cut down to its path. */
  readonly host: string
  readonly transact: Transact
}

/** What builds calls out of earlier results. */
interface Links {
  readonly references: References
  readonly lists: Lists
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
  #madeLinks: Links | undefined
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

  /** Tells `onResults` of final results, those of elements too, and resolves after the last. It never rejects. */
  async start (onResults?: (subs: readonly SubRequest[]) => void): Promise<void> {
    this.#onResults = onResults
    await schedule(this.#plan.stages, this.#rules.concurrency, (unit, done) => {
      if (unit.group !== undefined) return this.#runGroup(unit, unit.group, done)
      const [sub] = unit.members
      if (sub.forEach !== undefined) return this.#runList(unit, sub.forEach, done)
      this.#runCall(unit, done)
    })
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
    this.#sender.abort(reason)
    for (const group of this.#groups) group.abort(reason)
  }

  /** Most batches have no use for these, so they are made on demand. */
  get #links (): Links {
    if (this.#madeLinks !== undefined) return this.#madeLinks
    const { subs, names, calls } = this.#plan
    const room = new Room(this.#rules)
    const sources = new Sources(names, new Documents(subs, names, room), room)
    const references = new References(sources, this.#rules.host, room)
    this.#madeLinks = { references, lists: new Lists({ sources, references, room }, this.#rules, calls) }
    return this.#madeLinks
  }

  #runCall (unit: Unit, done: Finish<Unit>): void {
    const [sub] = unit.members
    const finish = (result: Result): void => {
      sub.result = result
      this.#publish(unit)
      done(unit)
    }
    // A twin frees its place while it waits.
    this.#send(sub, undefined, finish, (first) => {
      waitIfRunning(unit.whole?.parts[Number(first.element?.place)], unit)
      done(unit, [])
    })
  }

  /** It gets two turns: one to split into its elements, and one after them to sum them up. */
  #runList (unit: Unit, list: Source, done: Finish<Unit>): void {
    const [sub] = unit.members
    if (sub.elements.length === 0) {
      this.#expand(sub, list)
      if (sub.elements.length > 0) return done(unit, split(unit, this.#plan))
    }
    this.#links.lists.conclude(sub)
    this.#publish(unit)
    done(unit)
  }

  #expand (sub: SubRequest, list: Source): void {
    const obstacle = this.#obstacle(sub)
    if (obstacle === undefined) this.#links.lists.expand(sub, list)
    else sub.result = obstacle
  }

  #runGroup (unit: Unit, name: string, done: Finish<Unit>): void {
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
      deadline: this.#deadline,
      send: (sub, attempt) => new Promise((resolve) => this.#send(sub, attempt, resolve)),
      lists: {
        expand: (sub, list) => this.#expand(sub, list),
        conclude: (sub) => this.#links.lists.conclude(sub),
        reset: (sub) => this.#links.lists.reset(sub)
      },
      hasSucceeded: (sub) => hasSucceeded(sub, this.#rules.successBelow),
      done: () => {
        this.#groups.delete(group)
        finish()
      }
    }, this.#sender)
    this.#groups.add(group)
    group.start(this.#rules.transact)
  }

  /** `later` is called in place of `done` for a twin whose first call is still running. */
  #send (
    sub: SubRequest, attempt: Attempt | undefined, done: (result: Result) => void, later?: (first: SubRequest) => void
  ): void {
    let content: Content = sub
    if (sub.twinOf === undefined) {
      const obstacle = this.#obstacle(sub)
      if (obstacle !== undefined) return done(obstacle)
      try {
        if (sub.refs.length > 0 || isForm(sub)) content = this.#links.references.fill(sub)
        if (sub.distinct) sub.twinOf = this.#links.lists.findTwin(sub, content)
      } catch (error) {
        return done(refused(error))
      }
      sub.sentPath = content.path
      if (content.queryParams !== sub.queryParams) sub.sentQuery = content.queryParams
    }
    const first = sub.twinOf
    if (first === undefined) this.#sender.send(sub, content, attempt, done)
    else if (first.result === PENDING && later !== undefined) later(first)
    else done(this.#sender.repeat(first.result))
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
    const item = sub.element?.item
    if (typeof item === 'object' && !hasSucceeded(item, this.#rules.successBelow)) return sourceFailed(item)
    for (const name of sub.dependsOn) {
      const need = this.#plan.names.get(name, sub)
      if (need.unit === unstarted || hasSucceeded(need.sub, this.#rules.successBelow)) continue
      return dependencyFailed(name)
    }
    if (sub.follows === undefined) return undefined
    const { sub: followed } = this.#plan.names.get(sub.follows, sub)
    const neverStarted = followed.elements.length === 0 && !hasSucceeded(followed, this.#rules.successBelow)
    return neverStarted ? dependencyFailed(sub.follows) : undefined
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

function dependencyFailed (name: string): Result {
  const why = `its dependency ${quote(name)} did not succeed`
  return failure('DEPENDENCY_FAILED', `Not run, because ${why}. See that result for the cause`)
}

/** It names the first cause, because the client may have asked for none of the results in between. */
function sourceFailed ({ method, sentPath, result }: SubRequest): Result {
  if (result.error === 'FST_MULTIPLEX_DEPENDENCY_FAILED') return { ...result, cost: 0 }
  const why = `${method} ${quote(sentPath)} failed with ${result.error ?? `status ${result.status}`}`
  return failure('DEPENDENCY_FAILED', `Not run, because ${why}`)
}
