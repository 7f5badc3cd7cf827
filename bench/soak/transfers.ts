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
const FAULTS = [
  'throw', 'swallow', 'disconnect', 'deadline', 'stuck', 'commit', 'rollback', 'audit', 'release', 'role'
] as const
/** Each of these keeps a slot for 5 seconds, so only a few transfers have one. */
const RARE_FAULTS = new Map([[500, 'cursor'], [1000, 'silent'], [1500, 'cursor'], [2000, 'silent'], [2001, 'silent']])

const UNKNOWN = ['FST_MULTIPLEX_TRANSACTION_FAILED', 'FST_MULTIPLEX_TIMEOUT']

interface Books {
  sum: number
  opening: number
  booked: number[]
  audited: number[]
  mailed: number[]
  /** How many groups can hold a connection at once, and should. */
  slots: [number, number]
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
  const fateOf = (id: number): string =>
    RARE_FAULTS.get(id) ?? (random.below(5) === 0 ? random.pick(...FAULTS) : 'none')
  const drawn = times(TRANSFERS, (id) => ({ id, fate: fateOf(id), status: random.pick(200, 200, 200, 409) }))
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
  const wrongMails = books.mailed.filter((id) => !booked.has(id)).length
  check(wrongMails === 0, 'a mail has gone out for a transfer that is not in the database')
  check(books.slots[0] === books.slots[1], 'a slot is lost')
  check(books.idle === books.connections && books.inTransaction === 0, 'a connection is still in use')
  return {
    'Transfers sent / reported as a success / of those, missing': [TRANSFERS, succeeded.length, missing].join(' / '),
    'Reported as not saved / of those, saved': `${rolledBack.length} / ${wronglySaved}`,
    'Mails / of those, without a row': `${books.mailed.length} / ${wrongMails}`,
    'Slots at the end / at the start': books.slots.join(' / '),
    Deadlocks: `${books.deadlocks}`,
    'Change in the sum of the accounts': `${books.sum - books.opening}`,
    'Connections at the end, idle / all': `${books.idle} / ${books.connections}`
  }
}
