// The `transaction` option for PostgreSQL, with any library. It imports none of them.
import { setTimeout as sleep } from 'node:timers/promises'
import type { MultiplexTransactionRunner } from '../../types/index.js'
import type { PostgresLibrary, PostgresOptions, PostgresPool } from '../../types/postgres.js'
import { invalidOption } from '../shared/batch/errors.js'
import { isUnknownOutcome, unknownOutcome, type Run } from '../shared/batch/group-link.js'
import { driverFor } from './drivers.js'
import { runGuarded } from './guarded.js'
import { Patience } from './patience.js'
import { Slots } from './slots.js'

export type * from '../../types/postgres.js'

/** A serialization failure and a deadlock, which PostgreSQL asks its clients to retry, and Prisma's code for both. */
const TRY_AGAIN = ['40001', '40P01', 'P2034']
const SETTING = /^[a-z_][\w$]*(\.[a-z_][\w$]*)*$/i
const MAX_TRIES = 5
/** The longest pause before the first retry. It doubles with each. */
const PAUSE_MS = 10
/** Libraries wrap the driver's error, and a group's failure wraps theirs. */
const MAX_WRAPPINGS = 6

export function postgresTransaction<Handle> (
  database: PostgresPool | PostgresLibrary<Handle>, options: PostgresOptions = {}
): MultiplexTransactionRunner {
  const driver = driverFor(database as PostgresPool | PostgresLibrary<unknown>)
  const { maxOpen = driver.maxOpen, settings = [], ...others } = options
  const [unknown] = Object.entries(others)
  if (unknown !== undefined) throw invalidOption(unknown[0], 'one of the known options (maxOpen, settings)', unknown[1])
  if (!Number.isInteger(maxOpen) || maxOpen < 1) throw invalidOption('maxOpen', 'a positive integer', maxOpen)
  if (!Array.isArray(settings) || !settings.every((name) => typeof name === 'string' && SETTING.test(name))) {
    throw invalidOption('settings', 'an array of names such as "app.tenant"', settings)
  }
  const slots = new Slots(maxOpen)

  /** A connection that never answers must not keep its slot. */
  async function tryOnce (run: Run): Promise<void> {
    const settled = run.group?.signal
    const free = await slots.take(settled)
    const patience = new Patience()
    const start = (): unknown => patience.start()
    settled?.addEventListener('abort', start)
    try {
      await patience.limit(runGuarded(driver, run, settings, patience))
    } catch (error) {
      throw error === patience.signal.reason ? unknownOutcome('The transaction has not ended', error) : error
    } finally {
      settled?.removeEventListener('abort', start)
      patience.end()
      free()
    }
  }

  async function withRetries (run: Run, tries: number): Promise<void> {
    try {
      return await tryOnce(run)
    } catch (error) {
      if (tries === MAX_TRIES || !asksToTryAgain(error) || run.group?.signal.aborted === true) throw error
    }
    // At random, so that two groups that have collided do not collide again.
    await sleep(Math.random() * PAUSE_MS * 2 ** (tries - 1))
    return withRetries(run, tries + 1)
  }

  return (run) => withRetries(run as Run, 1)
}

function asksToTryAgain (error: unknown): boolean {
  if (isUnknownOutcome(error)) return false
  let inner: Record<string, unknown> = Object(error)
  for (let depth = 0; depth < MAX_WRAPPINGS; depth++) {
    if (TRY_AGAIN.includes(String(inner.originalCode ?? inner.code))) return true
    inner = Object(inner.cause ?? inner.original ?? inner.driverError ?? inner.driverAdapterError ?? inner.meta)
  }
  return false
}
