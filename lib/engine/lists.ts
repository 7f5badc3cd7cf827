// `forEach`: makes a call of its own for each element of a list, once the batch has paid for all of them.
import { Refusal, quote } from '../model/errors.js'
import { stringify } from '../model/json.js'
import { hasSucceeded } from '../model/outcome.js'
import { PENDING, emptyResult, refused } from '../model/result.js'
import { NONE, createSubRequest, type Element, type Source, type SubRequest } from '../model/sub-request.js'
import type { Room } from './room.js'
import type { Sources } from './sources.js'

export interface ListRules {
  readonly maxRequests: number
  /** A dependency has succeeded when its status is below this. */
  readonly successBelow: number
  /** What each call holds of the server's memory. */
  readonly callBytes: number
}

export class Lists {
  readonly #sources: Sources
  readonly #room: Room
  readonly #rules: ListRules
  readonly #startedAt = new Map<SubRequest, number>()
  /** What is left of `maxRequests`. */
  #callsLeft: number

  /** `calls` is the number of sub-requests that have no `forEach`. */
  constructor (sources: Sources, room: Room, rules: ListRules, calls: number) {
    this.#sources = sources
    this.#room = room
    this.#rules = rules
    this.#callsLeft = rules.maxRequests - calls
  }

  /** Gives `sub` its `elements`, or else the result that says why not. */
  expand (sub: SubRequest, source: Source): void {
    this.#startedAt.set(sub, performance.now())
    const items: Array<Element['item']> = []
    let count = 0
    try {
      this.#sources.eachItem(source, sub, (item) => {
        if (++count <= this.#callsLeft) items.push(item)
      })
      this.#pay(sub, source, count)
      sub.elements = items.map((item, place) => callFor({ owner: sub, place, item }))
    } catch (error) {
      sub.result = refused(error)
    }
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
    for (const call of sub.elements) this.#room.pay(call, 0)
    this.#callsLeft += sub.elements.length
    sub.elements = NONE
  }

  #pay (sub: SubRequest, source: Source, count: number): void {
    const list = `The list ${quote(source.label)} has ${count} elements`
    if (count > this.#callsLeft) {
      const limit = `"maxRequests" (${this.#rules.maxRequests}) leaves room for ${this.#callsLeft}`
      throw new Refusal(`${list}, and ${limit}. Ask for a shorter list`, 'BATCH_TOO_LARGE')
    }
    // The batch's own bytes have paid for the first copy.
    const price = count > 1 ? (count - 1) * templateBytes(sub) : 0
    if (!this.#room.fits(sub, price)) {
      throw new Refusal(`${list}, and their calls would pass "bodyLimit". Ask for a shorter list`, 'BATCH_TOO_LARGE')
    }
    this.#room.pay(sub, price)
    this.#room.hold(count * this.#rules.callBytes)
    this.#callsLeft -= count
  }
}

/** What each element's call repeats. */
function templateBytes ({ method, path, queryParams, headers, body, refs }: SubRequest): number {
  const pointers = refs.map(({ source, target }) => [source.label, Object.values(target)])
  const parts = [method, path, queryParams, headers, body, pointers].filter((part) => part !== undefined)
  return parts.reduce<number>((sum, part) => sum + Buffer.byteLength(stringify(part)), 0)
}

function callFor (element: Element): SubRequest {
  // The owner has waited for the dependencies.
  return createSubRequest({ ...element.owner, forEach: undefined, dependsOn: NONE, element })
}
