// A `pg` pool and any other library, in one shape.
import type { PostgresClient, PostgresLibrary, PostgresPool } from '../../types/postgres.js'
import { invalidOption } from '../shared/batch/errors.js'
import type { GroupFailure } from '../shared/batch/group-link.js'

const MAX_OPEN = 4
/** The default of `pg`. */
const POOL_SIZE = 10

export interface Driver extends Pick<PostgresLibrary<unknown>, 'query'> {
  /** When `gaveUp` is aborted, a driver that can closes the connection. */
  readonly transaction: (work: (handle: unknown) => Promise<void>, gaveUp: AbortSignal) => PromiseLike<unknown>
  readonly maxOpen: number
  /** Whether it closes a connection that a handler still has. If not, that one must be kept until the handler ends. */
  readonly closesConnections: boolean
}

export function driverFor (database: PostgresPool | PostgresLibrary<unknown>): Driver {
  const given: Partial<PostgresPool & PostgresLibrary<unknown>> = Object(database)
  // A library's own instance has methods of these names too, with other arguments.
  if (Object.hasOwn(given, 'query') && typeof given.query === 'function' && typeof given.transaction === 'function') {
    const { transaction, query } = given
    return { transaction: (work) => transaction(work), query, maxOpen: MAX_OPEN, closesConnections: false }
  }
  // A pg Client has `connect` too, but is one connection for all.
  const isPool = typeof given.connect === 'function' && given.transaction === undefined && !('escapeLiteral' in given)
  if (isPool) return poolDriver(given as PostgresPool)
  // Not the value itself, which may hold a password.
  throw invalidOption('postgresTransaction(database)', 'a pg Pool or { transaction, query }', given.constructor?.name)
}

function poolDriver (pool: PostgresPool): Driver {
  return {
    maxOpen: Math.max(Math.floor((pool.options?.max ?? POOL_SIZE) / 2), 1),
    closesConnections: true,
    query: (client, text) => (client as PostgresClient).query(text),
    async transaction (work, gaveUp) {
      const client = await pool.connect()
      const giveBack = borrow(client)
      const close = (): void => giveBack(true)
      gaveUp.addEventListener('abort', close)
      let mustClose = false
      try {
        gaveUp.throwIfAborted()
        await client.query('begin')
        await work(client)
        const { command } = await client.query('commit')
        if (command !== 'COMMIT') throw new Error('A statement had failed, so PostgreSQL rolled back')
      } catch (error) {
        const { handlerRunning = false }: Partial<GroupFailure> = Object(error)
        mustClose = handlerRunning || await client.query('rollback').then(() => false, () => true)
        throw error
      } finally {
        gaveUp.removeEventListener('abort', close)
        giveBack(mustClose)
      }
    }
  }
}

/** Gives the function that returns the client to its pool, once. */
function borrow (client: PostgresClient): (mustClose: boolean) => void {
  const { release } = client
  let isBack = false
  // A route's usual `finally { client.release() }` would lend the open transaction to someone else.
  client.release = ignore
  // A connection that dies while it is lent out would otherwise end the process.
  client.on('error', ignore)
  return (mustClose) => {
    if (isBack) return
    isBack = true
    // A closed one may still be in the hands of a handler.
    if (mustClose) return release.call(client, true)
    client.release = release
    client.release()
    client.off('error', ignore)
  }
}

function ignore (): void {}
