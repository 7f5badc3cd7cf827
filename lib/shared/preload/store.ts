// The preloaded results of one client, by URL. An entry is made when its exact URL is known to be on the way, and it
// answers one call. No call waits for anything but an entry.
import type { PreloadReport } from '../../../types/chain.js'
import type { Query } from '../http/target.js'
import type { Preloaded, ResultStore, Taker } from './preloading.js'
import { userOf, type ExpectedRead } from './expected.js'
import { keyOf, urlDifference, type UrlKey } from './urls.js'

/** A call may be aborted this many awaits after it was made, as under React's StrictMode, and leave its result. */
const SAME_TICK_AWAITS = 100

export type PreloadOutcome = Omit<PreloadReport, 'url'>

/** A preload, as the store sees it. */
export interface Owner {
  /** Each is a user and an `exact` key, for which the client has seen, or asked for, something newer. */
  readonly outdated: Set<string>
  readonly entries: Set<Entry>
  /** Closes it if it has become too old. */
  checkAge: () => void
  close: (outcome: PreloadOutcome, releasesCalls: boolean) => void
  onFinished: (entry: Entry, outcome: PreloadOutcome) => void
}

export interface Entry {
  readonly url: string
  readonly key: UrlKey
  readonly owner: Owner
  readonly read: ExpectedRead
  result?: Preloaded
  taker?: Taker
  /** Set when it is only for the call that is already waiting for it. It says what became of it otherwise. */
  closed?: PreloadOutcome
}

export class PreloadStore implements ResultStore {
  /** The oldest first. */
  readonly owners = new Set<Owner>()
  /** By `near`, and then by `exact`. */
  readonly #entries = new Map<string, Map<string, Set<Entry>>>()
  readonly #due = new Set<Entry>()

  take (taker: Taker): true | string | undefined {
    for (const owner of this.owners) owner.checkAge()
    if (this.#entries.size === 0) return undefined
    const key = keyOf(taker.request.url)
    let difference: string | undefined
    for (const entry of this.#at(key)) {
      if (entry.closed || isAwaited(entry)) continue
      const name = entry.read.differenceTo(taker.request, entry.result)
      difference = `its "${name}"`
      if (name !== undefined) continue
      entry.taker = taker
      if (entry.result) this.#deliverSoon(entry)
      return true
    }
    const [other = key.exact] = this.#entries.get(key.near)?.keys() ?? []
    if (other !== key.exact) difference ??= urlDifference(key.exact, other)
    return difference && `It differs from a preloaded call in ${difference}`
  }

  noteResponse (url: string, headers: RequestInit['headers'], query?: Query): void {
    if (this.owners.size > 0) this.#evict(keyOf(url, query), userOf(new Headers(headers)), [...this.owners])
  }

  noteWrite (keepsOrder: boolean): void {
    for (const owner of this.owners) owner.close({ outcome: 'dropped', reason: 'The client made a write' }, keepsOrder)
  }

  /** A newer preload of a URL replaces an older one. */
  add (entry: Entry): void {
    const { key, owner, read: { user } } = entry
    owner.entries.add(entry)
    if (owner.outdated.has(user + key.exact)) return this.finish(entry, OUTDATED)
    for (const older of this.#outdate(key, user, this.#olderThan(owner))) this.close(older, OUTDATED)
    const byExact = this.#entries.get(key.near) ?? new Map<string, Set<Entry>>()
    this.#entries.set(key.near, byExact.set(key.exact, this.#at(key).add(entry)))
  }

  fulfil (entry: Entry, result: Preloaded): void {
    entry.result = result
    if (isAwaited(entry) || entry.closed) this.#deliver(entry)
  }

  /** No further call gets it. */
  close (entry: Entry, outcome: PreloadOutcome): void {
    entry.closed ??= outcome
    if (!isAwaited(entry)) this.finish(entry, entry.closed)
  }

  /** A call that is waiting for it gets its result if that has come, and is otherwise sent as usual. */
  release (entry: Entry, outcome: PreloadOutcome): void {
    entry.closed ??= outcome
    if (entry.result) this.#deliver(entry)
    else this.finish(entry, outcome)
  }

  /** Removes it. A call that is waiting for it goes on with `result`, or else is sent as usual. */
  finish (entry: Entry, outcome: PreloadOutcome, result?: Preloaded): void {
    const { key, owner, taker } = entry
    if (!owner.entries.delete(entry)) return
    const [same, byExact] = [this.#at(key), this.#entries.get(key.near)]
    same.delete(entry)
    if (same.size === 0) byExact?.delete(key.exact)
    if (byExact?.size === 0) this.#entries.delete(key.near)
    if (isAwaited(entry)) taker?.goOn(result)
    owner.onFinished(entry, outcome)
  }

  #at ({ near, exact }: UrlKey): Set<Entry> {
    return this.#entries.get(near)?.get(exact) ?? new Set()
  }

  #olderThan (owner: Owner): Owner[] {
    const all = [...this.owners]
    return all.slice(0, Math.max(all.indexOf(owner), 0))
  }

  /** Keeps `owners` from adding the URL later, and gives the entries that they have for it now. */
  #outdate (key: UrlKey, user: string, owners: Owner[]): Entry[] {
    return owners.flatMap((owner) => {
      owner.outdated.add(user + key.exact)
      return [...this.#at(key)].filter((entry) => entry.owner === owner && entry.read.user === user)
    })
  }

  #evict (key: UrlKey, user: string, owners: Owner[]): void {
    for (const entry of this.#outdate(key, user, owners)) this.finish(entry, OUTDATED)
  }

  async #deliverSoon (entry: Entry): Promise<void> {
    if (this.#due.add(entry).size > 1) return
    for (let awaits = 0; awaits < SAME_TICK_AWAITS; awaits++) await undefined
    const due = [...this.#due]
    this.#due.clear()
    for (const one of due) this.#deliver(one)
  }

  #deliver (entry: Entry): void {
    const { key, owner, read, result, taker, closed } = entry
    if (taker && isAwaited(entry) && read.differenceTo(taker.request, result) === undefined) {
      this.#evict(key, read.user, this.#olderThan(owner))
      return this.finish(entry, { outcome: 'used', reason: undefined }, result)
    }
    // Only the result shows that it is not the JSON that its call has asked for.
    if (isAwaited(entry)) taker?.goOn()
    entry.taker = undefined
    if (closed) this.finish(entry, closed)
  }
}

const OUTDATED: PreloadOutcome = { outcome: 'dropped', reason: 'There is a newer response or preload' }

function isAwaited ({ taker }: Entry): boolean {
  return taker !== undefined && !taker.request.signal?.aborted
}
