// References and forms let a small batch build large calls, so what they copy is paid for out of `bodyLimit`,
// before it is copied. Searching is work too, also for a copy that is then refused, so it has a limit of its own.
import { Refusal } from '../../../shared/batch/errors.js'
import { NO_ROOM, type MemoryLease } from '../../engine/memory-lease.js'
import type { SubRequest } from '../../../shared/batch/sub-request.js'
import { CHARACTERS_BETWEEN_PAUSES, type Pausable } from './pausable.js'

/** A copy is held as text, and again as the bytes of its call. */
const HELD_FOR_A_BYTE = 3
/** To start a search, or to lay a key out, takes about as long as to search this many characters. */
const WORK_FOR_A_STEP = 50
/** A list is searched to find it, to split it into elements, and to read in those. */
const SEARCHES_OF_A_LIST = 3
const SEARCHED_AGAIN = 4e6

export interface ExpansionLimits {
  /** The size of the batch itself. */
  readonly bytes: number
  readonly bodyLimit: number
  readonly maxResponseBytes: number
  readonly lease: MemoryLease
}

export class ExpansionBudget {
  readonly #lease: MemoryLease
  readonly #paid = new Map<SubRequest, number>()
  #left: number
  #leftToSearch: number
  #searchedSincePause = 0

  constructor ({ bytes, bodyLimit, maxResponseBytes, lease }: ExpansionLimits) {
    this.#left = bodyLimit - bytes
    this.#leftToSearch = SEARCHES_OF_A_LIST * maxResponseBytes + bodyLimit + SEARCHED_AGAIN
    this.#lease = lease
  }

  /** Whether `sub` could pay `bytes`. A retry may use again what it paid before. */
  fits (sub: SubRequest, bytes: number): boolean {
    return bytes <= this.#left + this.#paidBy(sub)
  }

  check (sub: SubRequest, bytes: number): void {
    if (this.fits(sub, bytes)) return
    throw new Refusal('Its references or form would grow the batch past "bodyLimit". Copy less, or split the batch')
  }

  /** Makes `bytes` the whole price of `sub`. It stays paid if the call then fails. */
  pay (sub: SubRequest, bytes: number): void {
    this.check(sub, bytes)
    const more = bytes - this.#paidBy(sub)
    if (more > 0) this.hold(HELD_FOR_A_BYTE * more)
    this.#left -= more
    this.#paid.set(sub, bytes)
  }

  payMore (sub: SubRequest, bytes: number): void {
    this.pay(sub, this.#paidBy(sub) + bytes)
  }

  /** Takes from the server's memory, until the batch is over. */
  hold (bytes: number): void {
    if (!this.#lease.take(bytes)) throw new Refusal(`Not run, because ${NO_ROOM}`, 'BUSY')
  }

  /** Call it before going through a text. `keys` is for a pointer that is laid out anew for this one search. */
  * search (text: string, keys = 0): Pausable {
    const work = text.length + WORK_FOR_A_STEP * (1 + keys)
    if (work > this.#leftToSearch) {
      throw new Refusal('The batch\'s references have searched too much text. Refer to less, or split the batch')
    }
    this.#leftToSearch -= work
    this.#searchedSincePause += work
    if (this.#searchedSincePause <= CHARACTERS_BETWEEN_PAUSES) return
    this.#searchedSincePause = work
    yield
  }

  #paidBy (sub: SubRequest): number {
    return this.#paid.get(sub) ?? 0
  }
}
