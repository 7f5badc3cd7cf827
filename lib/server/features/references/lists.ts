// `forEach`: makes a call of its own for each element of a list, once the batch has paid for all of them.
import { createHash } from 'node:crypto'
import { getOrCreate } from '../../../shared/get-or-create.js'
import { Refusal, quote } from '../../../shared/batch/errors.js'
import { stringify } from '../../../shared/json/json.js'
import { hasSucceeded } from '../../formats/outcome.js'
import { PENDING, emptyResult } from '../../../shared/batch/result.js'
import {
  NONE, createSubRequest, namesCalls, type Content, type Element, type Source, type SubRequest
} from '../../../shared/batch/sub-request.js'
import type { MemoryLease } from '../../engine/memory-lease.js'
import type { References } from './references.js'
import type { ExpansionBudget } from './expansion-budget.js'
import type { Pausable } from './pausable.js'
import type { Sources } from './sources.js'

/** With `distinct`, a list may be this many times as long as `maxRequests`. */
const ELEMENTS_FOR_A_CALL = 50

export interface ListRules {
  readonly maxRequests: number
  /** A dependency has succeeded when its status is below this. */
  readonly successBelow: number
  readonly lease: MemoryLease
}

export class Lists {
  readonly #sources: Sources
  readonly #references: References
  readonly #expansion: ExpansionBudget
  readonly #rules: ListRules
  readonly #startedAt = new Map<SubRequest, number>()
  /** For each `forEach` with `distinct`, the first element that made each call. */
  readonly #firsts = new Map<SubRequest, Map<string, SubRequest>>()
  /** What is left of `maxRequests`. */
  #callsLeft: number

  /** `calls` is the number of sub-requests that have no `forEach`. */
  constructor (sources: Sources, references: References, expansion: ExpansionBudget, rules: ListRules, calls: number) {
    this.#sources = sources
    this.#references = references
    this.#expansion = expansion
    this.#rules = rules
    this.#callsLeft = rules.maxRequests - calls
  }

  /** Gives `sub` its `elements`, or else throws a Refusal. */
  * expand (sub: SubRequest, source: Source): Pausable {
    this.#startedAt.set(sub, performance.now())
    const items: Array<Element['item']> = []
    const most = sub.distinct ? ELEMENTS_FOR_A_CALL * this.#rules.maxRequests : this.#callsLeft
    const seen = source.unique === true ? new Set<Element['item']>() : undefined
    let count = 0
    yield * this.#sources.eachItem(source, sub, (item) => {
      if (seen?.has(item) === true || ++count > most) return
      seen?.add(item)
      items.push(item)
    })
    if (count > most) throw this.#tooLong(source, `${count} elements`, most)
    this.#pay(sub, source, count)
    const calls = items.map((item, place) => callFor({ owner: sub, place, item }))
    if (!sub.distinct) this.#callsLeft -= count
    else if (count > this.#callsLeft && !namesCalls(source)) yield * this.#checkDifferent(calls, source)
    sub.elements = calls
  }

  /** The earlier element that makes the same call. If there is none, this one is counted. */
  findDuplicate (call: SubRequest, content: Content): SubRequest | undefined {
    const { owner } = call.element as Element
    const firsts = getOrCreate(this.#firsts, owner, () => new Map())
    const key = keyOf(content)
    if (firsts.has(key)) return firsts.get(key)
    if (this.#callsLeft === 0) throw this.#tooLong(owner.forEach as Source, 'more different calls', firsts.size)
    this.#callsLeft--
    firsts.set(key, call)
    return undefined
  }

  /** Sums the elements up, unless `sub` has a result already. */
  conclude (sub: SubRequest): void {
    if (sub.result !== PENDING) return
    const failed = sub.elements.find((call) => !hasSucceeded(call, this.#rules.successBelow))
    sub.result = emptyResult(failed?.result.status ?? 200)
    sub.result.milliseconds = Math.round(performance.now() - Number(this.#startedAt.get(sub)))
  }

  /** For a retry, which may find another list. */
  reset (sub: SubRequest): void {
    for (const call of sub.elements) this.#expansion.pay(call, 0)
    this.#callsLeft += sub.distinct ? this.#firsts.get(sub)?.size ?? 0 : sub.elements.length
    this.#firsts.delete(sub)
    sub.elements = NONE
  }

  #pay (sub: SubRequest, source: Source, count: number): void {
    const list = `The list ${quote(source.label)} has ${count} elements`
    // The batch's own bytes have paid for the first copy.
    const price = count > 1 ? (count - 1) * templateBytes(sub) : 0
    if (!this.#expansion.fits(sub, price)) {
      throw new Refusal(`${list}, and their calls would pass "bodyLimit". Ask for a shorter list`, 'BATCH_TOO_LARGE')
    }
    this.#expansion.pay(sub, price)
    this.#expansion.hold(count * this.#rules.lease.callBytes)
  }

  /** All values are known, so a list that is too long can be refused before any of its calls runs. */
  * #checkDifferent (calls: readonly SubRequest[], source: Source): Pausable {
    const keys = new Set<string>()
    for (const call of calls) {
      try {
        keys.add(keyOf(yield * this.#references.fill(call)))
      } catch {
        // It will fail alone, and makes no call.
      }
      if (keys.size > this.#callsLeft) throw this.#tooLong(source, 'more different calls', this.#callsLeft)
    }
  }

  #tooLong ({ label }: Source, has: string, most: number): Refusal {
    const limit = `"maxRequests" (${this.#rules.maxRequests}) leaves room for ${most}`
    return new Refusal(`The list ${quote(label)} has ${has}, and ${limit}. Ask for a shorter list`, 'BATCH_TOO_LARGE')
  }
}

function keyOf ({ path, queryParams = {}, headers = {}, body = null }: Content): string {
  const query = Object.entries(queryParams).map(([name, values]) => [name, [values].flat().map(String)])
  const hash = createHash('sha256').update(JSON.stringify([path, query, headers]))
  return hash.update(Buffer.isBuffer(body) ? body : stringify(body)).digest('base64')
}

/** What each element's call repeats. */
function templateBytes ({ method, path, queryParams, headers, body, refs }: SubRequest): number {
  const pointers = refs.map(({ source, target }) => [source.label, Object.values(target)])
  const parts = [method, path, queryParams, headers, body, pointers].filter((part) => part !== undefined)
  return parts.reduce<number>((sum, part) => sum + Buffer.byteLength(stringify(part)), 0)
}

function callFor (element: Element): SubRequest {
  // The owner has waited for the dependencies.
  return createSubRequest({ ...element.owner, forEach: undefined, follows: undefined, dependsOn: NONE, element })
}
