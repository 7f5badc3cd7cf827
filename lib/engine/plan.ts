import type { Order } from '../../types/wire.js'
import { invalidField, quote } from '../errors.js'
import { isWrite, type SubRequest } from '../sub-request.js'
import type { Task } from './scheduler.js'
import { needsFirst } from './sort.js'

/** What the scheduler runs: one sub-request, or one atomicity group. */
export interface Unit extends Task<Unit> {
  readonly group: string | undefined
  members: [SubRequest, ...SubRequest[]]
  readonly needs: Unit[]
  readonly dependents: Unit[]
  stage: number
}

/** What an id or a group name stands for. A group name has no `sub`. */
export interface Named {
  readonly unit: Unit
  readonly sub: SubRequest | undefined
}

export interface Plan {
  readonly stages: Unit[][]
  readonly names: ReadonlyMap<string, Named>
}

/** Checks ids, groups and dependencies, and lays the batch out in stages. Throws INVALID_BATCH. */
export function planBatch (subs: readonly SubRequest[], order: Order, canTransact: boolean): Plan {
  const names = new Map<string, Named>()
  const units = formUnits(subs, names, canTransact)
  let linked = false
  for (const unit of units) linked = link(unit, names) || linked

  const stages = STAGES[order](units, linked ? sortUnits(units) : units)
  stages.forEach((stage, index) => { for (const unit of stage) unit.stage = index })
  return { stages, names }
}

function formUnits (subs: readonly SubRequest[], names: Map<string, Named>, canTransact: boolean): Unit[] {
  const units: Unit[] = []
  let unit: Unit | undefined
  for (const sub of subs) {
    const { group, id, index } = sub
    if (group !== undefined && group === unit?.group) {
      unit.members.push(sub)
    } else {
      unit = { group, members: [sub], needs: [], dependents: [], waitingFor: 0, stage: 0 }
      units.push(unit)
      if (group !== undefined) {
        if (!canTransact) throw invalidField(index, 'atomicityGroup', 'needs the "transaction" option, which this server has not set')
        if (names.has(group)) {
          throw invalidField(index, 'atomicityGroup', `repeats the name ${quote(group)}. A group's members must be adjacent, and its name must differ from every id`)
        }
        names.set(group, { unit, sub: undefined })
      }
    }
    if (id !== undefined) {
      if (names.has(id)) throw invalidField(index, 'id', `is a duplicate of ${quote(id)}. Ids and group names must be unique`)
      names.set(id, { unit, sub })
    }
  }
  return units
}

/** Ties a unit to the units it depends on, and orders a group's members. Says whether it has any dependency. */
function link (unit: Unit, names: Plan['names']): boolean {
  let inside: Map<SubRequest, SubRequest[]> | undefined
  for (const member of unit.members) {
    for (const { id } of member.refs) {
      if (names.get(id)?.sub === undefined) throw invalidField(member.index, 'refs', `names the unknown id ${quote(id)}`)
    }
    for (const name of member.dependsOn) {
      const named = names.get(name)
      if (named === undefined) throw invalidField(member.index, 'dependsOn', `names the unknown id ${quote(name)}`)
      if (named.unit !== unit) {
        unit.needs.push(named.unit)
        named.unit.dependents.push(unit)
        unit.waitingFor++
      } else if (named.sub === undefined) {
        throw cycle(member.index, [name])
      } else {
        inside ??= new Map(unit.members.map((sub) => [sub, []]))
        inside.get(member)?.push(named.sub)
      }
    }
  }
  if (inside !== undefined) unit.members = sortMembers(inside)
  return unit.needs.length > 0
}

function sortMembers (needs: Map<SubRequest, SubRequest[]>): Unit['members'] {
  return needsFirst(
    [...needs.keys()],
    (sub) => needs.get(sub) as SubRequest[],
    (subs) => cycle((subs[0] as SubRequest).index, subs.map((sub) => sub.id as string))
  ) as Unit['members']
}

function sortUnits (roots: readonly Unit[], listed?: Set<Unit>): Unit[] {
  return needsFirst(
    roots,
    (unit) => unit.needs,
    (units) => cycle((units[0] as Unit).members[0].index, units.map((unit) => unit.group ?? unit.members[0].id as string)),
    listed
  )
}

function cycle (index: number, names: string[]): Error {
  const shown = names.slice(0, 10).map(quote)
  if (names.length > shown.length) shown.push(`${names.length - shown.length} more`)
  return invalidField(index, 'dependsOn', `or "refs" form a cycle: ${[...shown, shown[0]].join(' → ')}`)
}

/** Each policy gets the units as listed, and sorted so that none precedes what it needs. */
const STAGES: Record<Order, (units: Unit[], sorted: Unit[]) => Unit[][]> = {
  parallel: (units) => [units],
  sequential: (_units, sorted) => sorted.map((unit) => [unit]),
  'writes-before-reads': (units) => {
    const writes = (unit: Unit): boolean => unit.members.some(isWrite)
    const placed = new Set<Unit>()
    const stages: Unit[][] = []
    for (const write of sortUnits(units.filter(writes)).filter(writes)) {
      // The reads that a write needs run just before it, so they see every earlier write.
      stages.push(sortUnits([write], placed).slice(0, -1), [write])
    }
    return [...stages, units.filter((unit) => !placed.has(unit))]
  }
}
