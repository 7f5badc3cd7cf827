// A bank with ten accounts, and the transaction that the docs give for `pg`.
import { setTimeout } from 'node:timers/promises'
import Fastify from 'fastify'
import multiplex from 'fastify-multiplex'
import pg from 'pg'
import { dispatcherArgument, serveParent } from '../shared/child.js'

declare module 'fastify' {
  interface MultiplexTransaction extends pg.PoolClient {}
}

const ACCOUNTS = 10
const BALANCE = 1000
const TIMEOUT_MS = 60

const pool = new pg.Pool({ host: process.argv[3], user: 'app', database: 'postgres', max: 3 })
await pool.query(`
  create table accounts as select id, ${BALANCE} as balance from generate_series(0, ${ACCOUNTS - 1}) as id;
  create table transfers (id integer primary key)`)

const app = Fastify()
await app.register(multiplex, {
  dispatch: dispatcherArgument(),
  timeout: TIMEOUT_MS,
  async transaction (run) {
    const client = await pool.connect()
    let destroy = false
    try {
      await client.query('begin')
      await run(client)
      const { command } = await client.query('commit')
      if (command !== 'COMMIT') throw new Error('A statement had failed, so PostgreSQL rolled back')
    } catch (error) {
      destroy = Reflect.get(Object(error), 'handlerRunning') ||
        await client.query('rollback').then(() => false, () => true)
      throw error
    } finally {
      client.release(destroy)
    }
  }
})

app.post<{ Body: { id: number, fate: string } }>('/transfer', async ({ body: { id, fate }, multiplex }) => {
  const sql = multiplex?.transaction ?? pool
  // Always the lower account first, so that two transfers cannot deadlock.
  const from = id % (ACCOUNTS - 1)
  await sql.query('update accounts set balance = balance - 1 where id = $1', [from])
  if (fate === 'throw') throw new Error('on purpose')
  if (fate === 'disconnect') await setTimeout(10)
  if (fate === 'deadline') await setTimeout(TIMEOUT_MS)
  await sql.query(
    'with booked as (insert into transfers values ($2)) update accounts set balance = balance + 1 where id = $1',
    [from + 1, id]
  )
  if (fate === 'swallow') await sql.query('select 1 / 0').catch(() => {})
  return 'done'
})

await serveParent(app, {
  async books () {
    // Long enough for the last handlers to end.
    await setTimeout(1000)
    const { rows: [books] } = await pool.query(`select
      (select sum(balance)::integer from accounts) as sum,
      array(select id from transfers) as booked,
      (select count(*)::integer from pg_stat_activity where state like 'idle in transaction%') as "inTransaction"`)
    return { ...books, opening: ACCOUNTS * BALANCE, connections: pool.totalCount, idle: pool.idleCount }
  }
})
