// Transfers of two statements on a real PostgreSQL server and a small pool, with faults between the two.
import { startChild } from '../shared/child.js'
import { inLanes } from '../shared/lanes.js'
import { startPostgres } from '../shared/postgres.js'
import { Random } from '../shared/random.js'
import { progress } from '../shared/stats.js'
import { check, hasLeft, post, times, type Report } from './checks.js'

const TRANSFERS = 3000
const LANES = 4
const SEED = 20261220
/** One transfer in five has one of these, and one in four is refused by the next call of its group. */
const FAULTS = ['throw', 'swallow', 'disconnect', 'deadline', 'stuck', 'commit', 'rollback', 'audit'] as const

const UNKNOWN = ['FST_MULTIPLEX_TRANSACTION_FAILED', 'FST_MULTIPLEX_TIMEOUT']

interface Books {
  sum: number
  opening: number
  booked: number[]
  audited: number[]
  deadlocks: number
  connections: number
  idle: number
  inTransaction: number
}

export async function soakTransfers (dispatch: string): Promise<Report> {
  progress(`${dispatch}: transfers`)
  const postgres = startPostgres()
  const server = await startChild(new URL('transfers-server.js', import.meta.url), [dispatch, postgres.connection.host])
  const random = new Random(SEED)
  const succeeded: number[] = []
  const rolledBack: number[] = []

  async function transfer ({ id, fate, status }: { id: number, fate: string, status: number }): Promise<void> {
    const subs = [{ method: 'POST', path: '/transfer', body: { id, fate } }, { path: `/confirm/${status}` }]
      .map((sub) => ({ ...sub, atomicityGroup: 'g' }))
    const patience = fate === 'disconnect' ? 1 + id % 15 : undefined
    const [result] = await post(server, '/multiplex', subs, patience).catch((error) => {
      if (!hasLeft(error)) throw error
      return []
    })
    if (result?.statusCode === '200') succeeded.push(id)
    else if (result !== undefined && !UNKNOWN.includes(String(result.error))) rolledBack.push(id)
  }
  const drawn = times(TRANSFERS, (id) =>
    ({ id, fate: random.below(5) === 0 ? random.pick(...FAULTS) : 'none', status: random.pick(200, 200, 200, 409) }))
  await inLanes(times(LANES, () => transfer), drawn)

  const books = await server.ask<Books>('books')
  await server.stop()
  postgres.stop()
  const booked = new Set(books.booked)
  const missing = succeeded.filter((id) => !booked.has(id)).length
  check(succeeded.length > TRANSFERS / 4, 'too few transfers succeeded to show anything')
  check(books.sum === books.opening, 'the sum of the accounts has changed')
  check(missing === 0, 'a transfer that was reported as a success is not in the database')
  const wronglySaved = rolledBack.filter((id) => booked.has(id)).length
  check(wronglySaved === 0, 'a transfer that failed is in the database')
  const audited = succeeded.filter((id) => drawn[id]?.fate === 'audit')
  check(audited.every((id) => books.audited.includes(id)), 'the write of an onResponse hook is lost')
  check(books.audited.every((id) => booked.has(id)), 'an onResponse hook has written into another transaction')
  check(books.idle === books.connections && books.inTransaction === 0, 'a connection is still in use')
  return {
    'Transfers sent / reported as a success / of those, missing': [TRANSFERS, succeeded.length, missing].join(' / '),
    'Reported as not saved / of those, saved': `${rolledBack.length} / ${wronglySaved}`,
    Deadlocks: `${books.deadlocks}`,
    'Change in the sum of the accounts': `${books.sum - books.opening}`,
    'Connections at the end, idle / all': `${books.idle} / ${books.connections}`
  }
}
