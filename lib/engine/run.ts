// Runs a plan: decides for each unit, when its turn comes, whether it may start, and hands it to the sender.
import type { OnError } from '../../types/wire.js'
import { quote } from '../model/errors.js'
import { hasFailed, hasSucceeded } from '../model/outcome.js'
import { failure, notRun, refused, type Result } from '../model/result.js'
import type { Content, Source, SubRequest } from '../model/sub-request.js'
import type { Attempt } from './attempt.js'
import { Documents } from './documents.js'
import { GroupRun, type Transact } from './group.js'
import { Lists, type ListRules } from './lists.js'
import { partsOf, type Plan, type Unit } from './plan.js'
import { References } from './references.js'
import { Room, type RoomRules } from './room.js'
import { schedule, type Finish } from './scheduler.js'
import type { Sender } from './sender.js'
import { Sources } from './sources.js'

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
      this.#send(sub, undefined, (result) => {
        sub.result = result
        this.#publish(unit)
        done(unit)
      })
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
    this.#madeLinks = { references, lists: new Lists(sources, room, this.#rules, calls) }
    return this.#madeLinks
  }

  /** It gets two turns: one to split into its elements, and one after them to sum them up. */
  #runList (unit: Unit, list: Source, done: Finish<Unit>): void {
    const [sub] = unit.members
    if (sub.elements.length === 0) {
      this.#expand(sub, list)
      if (sub.elements.length > 0) return done(unit, partsOf(unit, this.#plan.order))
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

  #send (sub: SubRequest, attempt: Attempt | undefined, done: (result: Result) => void): void {
    const obstacle = this.#obstacle(sub)
    if (obstacle !== undefined) return done(obstacle)
    let content: Content = sub
    if (sub.refs.length > 0) {
      try {
        content = this.#links.references.fill(sub)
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
