// The run of a batch whose calls are built from earlier results, go over a list, or share a transaction.
import { quote } from '../../../shared/batch/errors.js'
import { isForm } from '../../../shared/batch/form.js'
import { PENDING, failure, refused, type Result } from '../../../shared/batch/result.js'
import { NONE, type Content, type Source, type SubRequest } from '../../../shared/batch/sub-request.js'
import { createUnit, hasWrite, waitFor, type Plan, type Unit } from '../../engine/plan.js'
import { BatchRun, dependencyFailed, type Rules } from '../../engine/run.js'
import type { Finish } from '../../engine/scheduler.js'
import type { Sender } from '../../engine/sender.js'
import type { Attempt } from '../transactions/attempt.js'
import { GroupRun, type Transact } from '../transactions/group.js'
import { Documents } from './documents.js'
import { Lists, type ListRules } from './lists.js'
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
    const [{ forEach }] = unit.members
    if (unit.group !== undefined) this.#runGroup(unit, unit.group, done)
    else if (forEach !== undefined) this.#runList(unit, forEach, done)
    else this.#runCall(unit, done)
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
    // A duplicate on its second turn has been prepared on its first.
    const content = sub.duplicateOf === undefined ? this.#prepare(sub, settle) : sub
    if (content === undefined) return
    if (sub.duplicateOf?.result !== PENDING) return this.#send(sub, content, undefined, settle)
    // It frees its place while the call that it repeats is running. With no parts, the scheduler runs it again.
    waitIfRunning(unit.whole?.parts[Number(sub.duplicateOf.element?.place)], unit)
    done(unit, NONE)
  }

  /** Gives the content to send, or else settles the call with the reason why there is none. */
  #prepare (sub: SubRequest, settle: (result: Result) => void): Content | undefined {
    let obstacle = this.obstacle(sub)
    try {
      if (obstacle === undefined) return this.#fill(sub)
    } catch (error) {
      obstacle = refused(error)
    }
    settle(obstacle)
  }

  #fill (sub: SubRequest): Content {
    const content = sub.refs.length > 0 || isForm(sub) ? this.#references.fill(sub) : sub
    if (sub.distinct) sub.duplicateOf = this.#lists.findDuplicate(sub, content)
    sub.sentPath = content.path
    if (content.queryParams !== sub.queryParams) sub.sentQuery = content.queryParams
    return content
  }

  #send (sub: SubRequest, content: Content, attempt: Attempt | undefined, settle: (result: Result) => void): void {
    if (sub.duplicateOf === undefined) this.sender.send(sub, content, attempt, settle)
    else settle(this.sender.repeat(sub.duplicateOf.result))
  }

  /** It gets two turns: one to split into its elements, and one after them to sum them up. */
  #runList (unit: Unit, list: Source, done: Finish<Unit>): void {
    const [sub] = unit.members
    if (sub.elements.length === 0) {
      this.#expand(sub, list)
      if (sub.elements.length > 0) return done(unit, split(unit, this.plan))
    }
    this.#lists.conclude(sub)
    this.finish(unit, done)
  }

  #expand (sub: SubRequest, list: Source): void {
    const obstacle = this.obstacle(sub)
    if (obstacle === undefined) this.#lists.expand(sub, list)
    else sub.result = obstacle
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
        const content = this.#prepare(sub, resolve)
        if (content !== undefined) this.#send(sub, content, attempt, resolve)
      }),
      lists: {
        expand: (sub, list) => this.#expand(sub, list),
        conclude: (sub) => this.#lists.conclude(sub),
        reset: (sub) => this.#lists.reset(sub)
      },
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
