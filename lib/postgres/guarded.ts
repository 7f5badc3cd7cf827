// One try at a group. All its work lies behind a savepoint, which exists only as long as the transaction does:
//  - releasing it proves that the transaction is still the one that began, and that no statement has spoilt it;
//  - rolling back to it proves that the work is undone, and that no route has committed it meanwhile.
// Neither needs a result to be read, so this works through any library.
import { randomInt } from 'node:crypto'
import {
  callPreparers, unknownOutcome, type GroupFailure, type GroupLink, type Run
} from '../shared/batch/group-link.js'
import type { Driver } from './drivers.js'
import { Patience } from './patience.js'

/** A connection that has not answered by then is busy with a handler's statement. */
const BUSY_AFTER_MS = 50
/** The limit on a statement is only a last resort, so the batch's own deadline comes first. */
const AFTER_DEADLINE_MS = 1000
const MAX_INTEGER = 2 ** 31 - 1
const NOT_UNDONE = 'A route has ended the transaction of its atomicity group, or its connection was lost'

/** `settings` are restored before each call, beside the role. */
export async function runGuarded (
  driver: Driver, run: Run, settings: readonly string[], patience: Patience
): Promise<void> {
  let failure: unknown
  try {
    await driver.transaction(async (handle) => {
      try {
        await new Guarded(driver, handle, patience).run(run, settings)
      } catch (error) {
        failure = error
        throw error
      }
    }, patience.signal)
  } catch (error) {
    failure ??= error
  }
  // A library may wrap or replace the error of its callback.
  if (failure !== undefined) throw failure
}

class Guarded {
  readonly #driver: Driver
  readonly #handle: unknown
  readonly #patience: Patience
  /** Names the savepoint, and an advisory lock by which another connection can find this one. */
  readonly #key = [randomInt(MAX_INTEGER), randomInt(MAX_INTEGER)]
  readonly #savepoint = `multiplex_${this.#key.join('_')}`
  #undoing: Promise<boolean> | undefined

  constructor (driver: Driver, handle: unknown, patience: Patience) {
    this.#driver = driver
    this.#handle = handle
    this.#patience = patience
  }

  async run (run: Run, settings: readonly string[]): Promise<void> {
    await this.#query(`select pg_advisory_xact_lock(${this.#key.join()})${limitStatements(run.group)}`)
    await this.#query(`savepoint ${this.#savepoint}`)
    run.group?.confirmWith(() => this.#undoAndSpoil())
    callPreparers.set(Object(this.#handle), (isFirst) => this.#query(copySettings(['role', ...settings], isFirst)))
    try {
      await run(this.#handle)
      await this.#query(`release savepoint ${this.#savepoint}`)
    } catch (error) {
      const { handlerRunning = false, untilHandlerEnds }: Partial<GroupFailure> = Object(error)
      const ended = handlerRunning && !this.#driver.closesConnections ? untilHandlerEnds?.() : undefined
      const isUndone = await (handlerRunning ? this.#undoAndSpoil() : this.#undo())
      await ended
      throw isUndone ? error : Object.assign(unknownOutcome(NOT_UNDONE, error), { handlerRunning })
    } finally {
      callPreparers.delete(Object(this.#handle))
    }
  }

  async #query (text: string): Promise<void> {
    await this.#patience.limit(this.#driver.query(this.#handle, text))
  }

  /** It also frees the group's locks. */
  #undo (): Promise<boolean> {
    this.#undoing ??= this.#rollBack()
    return this.#undoing
  }

  /** For a handler that is still at work: after an error, PostgreSQL refuses whatever it sends. */
  #undoAndSpoil (): Promise<boolean> {
    this.#undoing ??= this.#rollBack().then(async (isUndone) => {
      await this.#query('select \'this atomicity group has failed\'::integer').catch(() => {})
      return isUndone
    })
    return this.#undoing
  }

  /** Cancels each statement that is in the way, from another connection. */
  async #rollBack (): Promise<boolean> {
    let isOver = false
    let timer: NodeJS.Timeout | undefined
    let cancelling: PromiseLike<unknown> | undefined
    const [first, second] = this.#key
    const cancel = async (): Promise<void> => {
      const patience = new Patience().start()
      await Promise.allSettled([this.#driver.transaction(async (other) => {
        // A role that the pool has set may not signal the backends of the user who has logged in.
        await this.#driver.query(other, 'set local role none')
        if (isOver) return
        cancelling = Promise.resolve(this.#driver.query(other, `select pg_cancel_backend(pid) from pg_locks
          where locktype = 'advisory' and classid = ${first} and objid = ${second} and objsubid = 2`))
        await cancelling
      }, patience.signal)])
      patience.end()
      if (!isOver) timer = setTimeout(cancel, 2 * BUSY_AFTER_MS)
    }
    timer = setTimeout(cancel, BUSY_AFTER_MS)

    this.#patience.start()
    const isUndone = await this.#query(`rollback to savepoint ${this.#savepoint}`).then(() => true, () => false)
    isOver = true
    clearTimeout(timer)
    // A cancel that is in flight must not meet the next user of this connection.
    await Promise.allSettled([this.#patience.limit(cancelling)])
    return isUndone
  }
}

/** More columns for the first statement. A lower limit that the session has already stays. */
function limitStatements (group: GroupLink | undefined): string {
  if (group === undefined) return ''
  const left = Math.min(Math.ceil(Math.max(group.deadline - performance.now(), 0)) + AFTER_DEADLINE_MS, MAX_INTEGER)
  const current = 'nullif(extract(epoch from current_setting(\'statement_timeout\')::interval) * 1000, 0)'
  return `, set_config('statement_timeout', least(${current}, ${left})::integer::text, true)`
}

/** Saves each setting in one of the transaction's own before the first call, and copies it back before the others. */
function copySettings (names: string[], isFirst: boolean): string {
  const columns = names.map((name, place) => {
    const [to, from] = isFirst ? [`multiplex.saved_${place}`, name] : [name, `multiplex.saved_${place}`]
    return `set_config('${to}', coalesce(current_setting('${from}', true), ''), true)`
  })
  return `select ${columns.join(', ')}`
}
