import { invalidField, quote } from '../../shared/batch/errors.js'
import type { SubRequest } from '../../shared/batch/sub-request.js'

/** What an id or a group name stands for. */
export interface Named<Unit> {
  readonly unit: Unit
  /** For a group's name, its first member. A group is all or nothing, so any member speaks for it. */
  readonly sub: SubRequest
  readonly isGroup: boolean
}

/** The ids and group names of one batch. Its methods throw INVALID_BATCH for a name that is wrong. */
export class Names<Unit> {
  readonly #named = new Map<string, Named<Unit>>()

  addId (id: string, unit: Unit, sub: SubRequest): void {
    if (this.#named.has(id)) {
      throw invalidField(sub.index, 'id', `is a duplicate of ${quote(id)}. Ids and group names must be unique`)
    }
    this.#named.set(id, { unit, sub, isGroup: false })
  }

  addGroup (name: string, unit: Unit, sub: SubRequest): void {
    if (this.#named.has(name)) {
      const rule = 'A group\'s members must be adjacent, and its name must differ from every id'
      throw invalidField(sub.index, 'atomicityGroup', `repeats the name ${quote(name)}. ${rule}`)
    }
    this.#named.set(name, { unit, sub, isGroup: true })
  }

  /** Looks up a name that `asker` gave in `field`. Only `dependsOn` may name a group. */
  get (name: string, asker: SubRequest, field = 'dependsOn'): Named<Unit> {
    const named = this.#named.get(name)
    if (named === undefined || (named.isGroup && field !== 'dependsOn')) {
      throw invalidField(asker.index, field, `names the unknown id ${quote(name)}`)
    }
    return named
  }
}
