// A bank with ten accounts, on `postgresTransaction`.
import { setTimeout } from 'node:timers/promises'
import Fastify, { type FastifyRequest } from 'fastify'
import multiplex from 'fastify-multiplex'
import { postgresTransaction } from 'fastify-multiplex/postgres'
import pg from 'pg'
import { dispatcherArgument, serveParent } from '../shared/child.js'

declare module 'fastify' {
  interface MultiplexTransaction extends pg.PoolClient {}
}

const ACCOUNTS = 10
const BALANCE = 1000
const POOL_SIZE = 8
const TIMEOUT_MS = 200

const options = '-c deadlock_timeout=10'
const pool = new pg.Pool({ host: process.argv[3], user: 'app', database: 'postgres', max: POOL_SIZE, options })
await pool.query(`
  create table accounts as select id, ${BALANCE} as balance from generate_series(0, ${ACCOUNTS - 1}) as id;
  create table transfers (id integer primary key);
  create table audits (id integer primary key);
  create role guest`)
const mailed: number[] = []

const transaction = postgresTransaction(pool)
const app = Fastify()
await app.register(multiplex, {
  dispatch: dispatcherArgument(), timeout: TIMEOUT_MS, transaction
})
// As an auth hook would, this needs a connection that no group holds.
app.addHook('onRequest', async () => { await pool.query('select 1') })

type Transfer = { Body: { id: number, fate: string } }

/** Writes after the response has been sent. */
async function onResponse ({ body: { id, fate }, multiplex }: FastifyRequest<Transfer>): Promise<void> {
  if (fate !== 'audit') return
  const sql = multiplex?.transaction
  await setTimeout(5)
  await sql?.query('insert into audits values ($1)', [id])
}

app.post<Transfer>('/transfer', { onResponse }, async ({ body: { id, fate }, multiplex }) => {
  const sql = multiplex?.transaction ?? pool
  // In either direction, so that transfers deadlock.
  const [from, to] = id % 2 === 0 ? [id % ACCOUNTS, (id + 1) % ACCOUNTS] : [id % ACCOUNTS, (id - 1) % ACCOUNTS]
  await sql.query('update accounts set balance = balance - 1 where id = $1', [from])
  multiplex?.afterCommit(() => mailed.push(id))
  if (fate === 'release') multiplex?.transaction?.release()
  // As a cursor that is left open does, this keeps the connection from taking another statement.
  if (fate === 'cursor') sql.query({ submit () {}, handleError () {} })
  // As after a failover.
  if (fate === 'silent') Object(sql).connection.stream.removeAllListeners('data').pause()
  if (fate === 'throw' || fate === 'cursor' || fate === 'silent') throw new Error('on purpose')
  if (fate === 'disconnect') await setTimeout(10)
  if (fate === 'deadline') await setTimeout(TIMEOUT_MS)
  if (fate === 'stuck') await sql.query('select pg_sleep(60)')
  await sql.query(
    'with booked as (insert into transfers values ($2)) update accounts set balance = balance + 1 where id = $1',
    [to, id]
  )
  if (fate === 'swallow') await sql.query('select 1 / 0').catch(() => {})
  if (fate === 'commit' || fate === 'rollback') await sql.query(fate)
  if (fate === 'role') await sql.query('set local role guest')
  return 'done'
})
app.get<{ Params: { status: string } }>('/confirm/:status', async ({ params, multiplex }, reply) => {
  // A guest may not read this.
  await multiplex?.transaction?.query('select from transfers limit 1')
  return reply.code(Number(params.status)).send()
})

/** Opens as many transactions as the pool has connections, and counts those that run at once. */
async function countSlots (): Promise<number> {
  let [open, most] = [0, 0]
  await Promise.all(Array.from({ length: POOL_SIZE }, () => transaction(async () => {
    most = Math.max(most, ++open)
    await setTimeout(200)
    open--
  }, undefined as never)))
  return most
}

await serveParent(app, {
  async books () {
    // Long enough for the last handlers to end.
    await setTimeout(6000)
    const slots = [await countSlots(), POOL_SIZE / 2]
    const { rows: [books] } = await pool.query(`select
      (select sum(balance)::integer from accounts) as sum,
      array(select id from transfers) as booked,
      array(select id from audits) as audited,
      (select deadlocks::integer from pg_stat_database where datname = 'postgres'),
      (select count(*)::integer from pg_stat_activity where state like 'idle in transaction%') as "inTransaction"`)
    const { totalCount: connections, idleCount: idle } = pool
    return { ...books, mailed, slots, opening: ACCOUNTS * BALANCE, connections, idle }
  }
})
