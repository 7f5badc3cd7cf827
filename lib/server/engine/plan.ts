// Turns the list of sub-requests into stages that run one after another, each a set of units.
import type { Order } from '../../../types/wire.js'
import { getOrCreate } from '../../shared/get-or-create.js'
import { invalidField, quote } from '../../shared/batch/errors.js'
import { isWrite } from '../../shared/http/methods.js'
import { NONE, type SubRequest } from '../../shared/batch/sub-request.js'
import { Names } from './names.js'
import type { Task } from './scheduler.js'
import { needsFirst } from './sort.js'

const MAX_NAMES_IN_MESSAGE = 10

/** What the scheduler runs: one sub-request, or one atomicity group. */
export interface Unit extends Task<Unit> {
  readonly group: string | undefined
  readonly members: [SubRequest, ...SubRequest[]]
  readonly needs: Unit[]
  /** For an element, the unit of its `forEach`. */
  readonly whole?: Unit
  readonly dependents: Unit[]
  /** For a `forEach`, the unit of each element. */
  parts: readonly Unit[]
  stage: number
}

export interface Plan {
  readonly subs: readonly SubRequest[]
  readonly stages: Unit[][]
  readonly names: Names<Unit>
  readonly order: Order
}

/** Checks ids, groups and dependencies, and lays the batch out in stages. Throws INVALID_BATCH. */
export function planBatch (subs: readonly SubRequest[], order: Order, canTransact: boolean): Plan {
  const names = new Names<Unit>()
  const units = formUnits(subs, names, canTransact)
  for (const unit of units) link(unit, names)

  // Sorting is also what finds a cycle.
  const sorted = units.some((unit) => unit.needs.length > 0) ? sortUnits(units) : units
  const stages = STAGES[order](units, sorted)
  stages.forEach((stage, index) => {
    for (const unit of stage) unit.stage = index
  })
  return { subs, stages, names, order }
}

export function waitFor (needed: Unit, unit: Unit): void {
  needed.dependents.push(unit)
  unit.waitingFor++
}

export function createUnit (sub: SubRequest, whole?: Unit): Unit {
  const { group } = sub
  const stage = whole?.stage ?? 0
  return { group, members: [sub], whole, needs: [], dependents: [], followers: [], parts: NONE, waitingFor: 0, stage }
}

function formUnits (subs: readonly SubRequest[], names: Names<Unit>, canTransact: boolean): Unit[] {
  const units: Unit[] = []
  let unit: Unit | undefined
  for (const sub of subs) {
    const { group, id, index } = sub
    if (group !== undefined && !canTransact) {
      const problem = 'needs the "transaction" option, which this server has not set. Send the calls without a group'
      throw invalidField(index, 'atomicityGroup', problem)
    }
    if (group !== undefined && group === unit?.group) {
      unit.members.push(sub)
    } else {
      unit = createUnit(sub)
      units.push(unit)
      if (group !== undefined) names.addGroup(group, unit, sub)
    }
    if (id !== undefined) names.addId(id, unit, sub)
  }
  return units
}

/** Ties a unit to the units it depends on, and puts each member of a group behind those it needs. */
function link (unit: Unit, names: Names<Unit>): void {
  let inside: Map<SubRequest, SubRequest[]> | undefined
  for (const member of unit.members) {
    if (member.forEach?.id !== undefined) names.get(member.forEach.id, member, 'forEach')
    for (const { source } of member.refs) {
      if (source.id !== undefined) names.get(source.id, member, 'refs')
    }
    if (member.follows !== undefined) {
      const followed = names.get(member.follows, member).unit
      unit.needs.push(followed)
      followed.followers.push(unit)
      unit.waitingFor++
    }
    for (const name of member.dependsOn) {
      const named = names.get(name, member)
      if (named.unit !== unit) {
        unit.needs.push(named.unit)
        waitFor(named.unit, unit)
      } else if (named.isGroup) {
        throw cycleError(member, [name])
      } else {
        inside ??= new Map()
        getOrCreate(inside, member, () => []).push(named.sub)
      }
    }
  }
  if (inside !== undefined) sortMembers(unit, inside)
}

function sortMembers ({ members }: Unit, needs: Map<SubRequest, SubRequest[]>): void {
  const onCycle = (first: SubRequest, cycle: SubRequest[]): Error => cycleError(first, cycle.map((sub) => sub.id))
  const sorted = needsFirst(members, (sub) => needs.get(sub) ?? NONE, onCycle)
  sorted.forEach((sub, place) => { members[place] = sub })
}

function sortUnits (roots: readonly Unit[], listed?: Set<Unit>): Unit[] {
  const onCycle = (first: Unit, cycle: Unit[]): Error =>
    cycleError(first.members[0], cycle.map((unit) => unit.group ?? unit.members[0].id))
  return needsFirst(roots, (unit) => unit.needs, onCycle, listed)
}

/** Whatever is in a cycle is depended on, so it has a name. */
function cycleError (first: SubRequest, names: Array<string | undefined>): Error {
  const shown = names.slice(0, MAX_NAMES_IN_MESSAGE).map(String).map(quote)
  if (names.length > shown.length) shown.push(`${names.length - shown.length} more`)
  return invalidField(first.index, 'dependsOn', `or "refs" form a cycle: ${[...shown, shown[0]].join(' → ')}`)
}

export function hasWrite (unit: Unit): boolean {
  return unit.members.some(isWrite)
}

/** Each policy gets the units as listed, and sorted so that none precedes what it needs. */
const STAGES: Record<Order, (units: Unit[], sorted: Unit[]) => Unit[][]> = {
  parallel: (units) => [units],
  sequential: (_units, sorted) => sorted.map((unit) => [unit]),
  'writes-before-reads': (units) => {
    const placed = new Set<Unit>()
    const stages: Unit[][] = []
    for (const write of sortUnits(units.filter(hasWrite)).filter(hasWrite)) {
      // The reads that a write needs run just before it, so they see every earlier write.
      const neededReads = sortUnits([write], placed).slice(0, -1)
      stages.push(neededReads, [write])
    }
    return [...stages, units.filter((unit) => !placed.has(unit))]
  }
}
