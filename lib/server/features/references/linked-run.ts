// The run of a batch whose calls are built from earlier results, go over a list, or share a transaction.
import { quote } from '../../../shared/batch/errors.js'
import { isForm } from '../../../shared/batch/form.js'
import { PENDING, failure, notRun, refused, type Result } from '../../../shared/batch/result.js'
import { NONE, type Content, type Source, type SubRequest } from '../../../shared/batch/sub-request.js'
import type { Done } from '../../dispatch/call.js'
import { createUnit, hasWrite, waitFor, type Plan, type Unit } from '../../engine/plan.js'
import { BatchRun, dependencyFailed, type Rules } from '../../engine/run.js'
import type { Finish } from '../../engine/scheduler.js'
import type { Sender } from '../../engine/sender.js'
import type { Attempt } from '../transactions/attempt.js'
import { GroupRun, type Transact } from '../transactions/group.js'
import { Documents } from './documents.js'
import { Lists, type ListRules } from './lists.js'
import { JobQueue, type Pausable } from './pausable.js'
import { References } from './references.js'
import { ExpansionBudget, type ExpansionLimits } from './expansion-budget.js'
import { Sources } from './sources.js'

export interface LinkRules extends Rules, ListRules, ExpansionLimits {
  /** A reference to a URL on this host is cut down to its path. */
  readonly host: string
  readonly transact: Transact
}

/** A form counts too, because it can grow far beyond its JSON, as a reference can. */
export function needsLinkedRun (sub: SubRequest): boolean {
  return sub.refs.length > 0 || sub.forEach !== undefined || sub.group !== undefined || isForm(sub)
}

export class LinkedRun extends BatchRun {
  readonly #references: References
  readonly #lists: Lists
  readonly #transact: Transact
  readonly #jobs = new JobQueue()
  readonly #groups = new Set<GroupRun>()

  constructor (plan: Plan, rules: LinkRules, sender: Sender) {
    super(plan, rules, sender)
    const expansion = new ExpansionBudget(rules)
    const sources = new Sources(plan.names, new Documents(plan.subs, plan.names, expansion), expansion)
    this.#references = new References(sources, rules.host, expansion)
    const calls = plan.subs.filter((sub) => sub.forEach === undefined).length
    this.#lists = new Lists(sources, this.#references, expansion, rules, calls)
    this.#transact = rules.transact
  }

  protected override abortRunning (reason: string): void {
    super.abortRunning(reason)
    for (const group of this.#groups) group.abort(reason)
  }

  protected override runUnit (unit: Unit, done: Finish<Unit>): void {
    const [sub] = unit.members
    if (unit.group !== undefined) this.#runGroup(unit, unit.group, done)
    else if (sub.forEach !== undefined) this.#runList(unit, sub.forEach, done)
    else if (sub.element !== undefined || needsLinkedRun(sub)) this.#runCall(unit, done)
    else super.runUnit(unit, done)
  }

  protected override obstacle (sub: SubRequest, unstarted?: Unit): Result | undefined {
    const found = super.obstacle(sub, unstarted)
    if (found !== undefined) return found
    const item = sub.element?.item
    if (typeof item === 'object' && !this.hasSucceeded(item)) return sourceFailed(item)
    if (sub.follows === undefined) return undefined
    const { sub: followed } = this.plan.names.get(sub.follows, sub)
    const neverStarted = followed.elements.length === 0 && !this.hasSucceeded(followed)
    return neverStarted ? dependencyFailed(sub.follows) : undefined
  }

  #runCall (unit: Unit, done: Finish<Unit>): void {
    const [sub] = unit.members
    const settle = (result: Result): void => this.finish(unit, done, result)
    const send = (content: Content): void => {
      if (sub.duplicateOf?.result !== PENDING) return this.#send(sub, content, undefined, settle)
      // It frees its place while the call that it repeats is running. With no parts, the scheduler runs it again.
      waitIfRunning(unit.whole?.parts[Number(sub.duplicateOf.element?.place)], unit)
      done(unit, NONE)
    }
    // A duplicate on its second turn has been filled on its first.
    if (sub.duplicateOf !== undefined) send(sub)
    else this.#prepare(sub, undefined, this.#fill(sub), send, settle)
  }

  /** Does what `sub` needs before it can start. It calls `ready`, or else `settle` with the reason why not. */
  #prepare<T> (
    sub: SubRequest, attempt: Attempt | undefined, work: Pausable<T>, ready: (value: T) => void, settle: Done
  ): void {
    const obstacle = (): Result | undefined =>
      attempt?.open === false ? notRun('its transaction had ended') : this.obstacle(sub)
    this.#jobs.run(untilObstacle(work, obstacle, ready, settle))
  }

  * #fill (sub: SubRequest): Pausable<Content> {
    const content = sub.refs.length > 0 || isForm(sub) ? yield * this.#references.fill(sub) : sub
    if (sub.distinct) sub.duplicateOf = this.#lists.findDuplicate(sub, content)
    sub.sentPath = content.path
    if (content.queryParams !== sub.queryParams) sub.sentQuery = content.queryParams
    return content
  }

  #send (sub: SubRequest, content: Content, attempt: Attempt | undefined, settle: Done): void {
    if (sub.duplicateOf === undefined) this.sender.send(sub, content, attempt, settle)
    else settle(this.sender.repeat(sub.duplicateOf.result))
  }

  /** It gets two turns: one to split into its elements, and one after them to sum them up. */
  #runList (unit: Unit, list: Source, done: Finish<Unit>): void {
    const [sub] = unit.members
    const goOn = (): void => sub.elements.length > 0 ? done(unit, split(unit, this.plan)) : conclude()
    const conclude = (): void => {
      this.#lists.conclude(sub)
      this.finish(unit, done)
    }
    if (sub.elements.length > 0) conclude()
    else this.#prepare(sub, undefined, this.#lists.expand(sub, list), goOn, (result) => this.finish(unit, done, result))
  }

  #runGroup (unit: Unit, name: string, done: Finish<Unit>): void {
    const { members } = unit
    // No transaction is opened for a group that cannot finish.
    for (const member of members) {
      const obstacle = this.obstacle(member, unit)
      if (obstacle !== undefined) return this.finish(unit, done, obstacle)
    }

    const group: GroupRun = new GroupRun({
      name,
      members,
      deadline: this.deadline,
      send: (sub, attempt) => new Promise((resolve) => {
        this.#prepare(sub, attempt, this.#fill(sub), (content) => this.#send(sub, content, attempt, resolve), resolve)
      }),
      expand: (sub, list, attempt) => new Promise((resolve) => {
        this.#prepare(sub, attempt, this.#lists.expand(sub, list), () => resolve(PENDING), resolve)
      }),
      lists: this.#lists,
      hasSucceeded: (sub) => this.hasSucceeded(sub),
      done: () => {
        this.#groups.delete(group)
        this.finish(unit, done)
      }
    }, this.sender)
    this.#groups.add(group)
    group.start(this.#transact)
  }
}

/** Asks for an obstacle at the start and after each pause, in which the batch or a transaction may have ended. */
function * untilObstacle<T> (
  work: Pausable<T>, findObstacle: () => Result | undefined, ready: (value: T) => void, settle: Done
): Pausable {
  let obstacle: Result | undefined
  while ((obstacle = findObstacle()) === undefined) {
    let step: IteratorResult<undefined, T>
    try {
      step = work.next()
    } catch (error) {
      return settle(refused(error))
    }
    if (step.done === true) return ready(step.value)
    yield
  }
  settle(obstacle)
}

/** A unit for each element of a `forEach`. They run in turn where the policy would run them so as sub-requests. */
function split (whole: Unit, { order, names }: Plan): readonly Unit[] {
  const [sub] = whole.members
  const inTurn = order === 'sequential' || (order === 'writes-before-reads' && hasWrite(whole))
  const sources = sub.follows === undefined ? NONE : names.get(sub.follows, sub).unit.parts
  whole.parts = sub.elements.map((call) => createUnit(call, whole))
  for (const [place, part] of whole.parts.entries()) {
    waitFor(part, whole)
    waitIfRunning(sources[place], part)
    if (inTurn) waitIfRunning(whole.parts[place - 1], part)
  }
  return whole.parts
}

/** Makes `unit` wait for the `part` of a `forEach`, unless that has its result. */
function waitIfRunning (part: Unit | undefined, unit: Unit): void {
  if (part?.members[0].result === PENDING) waitFor(part, unit)
}

/** It names the first cause, because the client may have asked for none of the results in between. */
function sourceFailed ({ method, sentPath, result }: SubRequest): Result {
  if (result.error === 'FST_MULTIPLEX_DEPENDENCY_FAILED') return { ...result, cost: 0 }
  const why = `${method} ${quote(sentPath)} failed with ${result.error ?? `status ${result.status}`}`
  return failure('DEPENDENCY_FAILED', `Not run, because ${why}`)
}
