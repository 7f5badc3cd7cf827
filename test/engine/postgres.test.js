// The recipes of docs/transactions.md, against a real server and real pools of one connection.
import Knex from 'knex'
import { Kysely, PostgresDialect, sql } from 'kysely'
import pg from 'pg'
import tap from 'tap'
import { findPostgres, startPostgres } from '../../dist/bench/shared/postgres.js'
import { batch, each, gate, holdTimers, listen, outcomes, startBatch, until, untilAborted } from '../helpers.js'
import { recipe } from '../recipes.js'

const member = (path) => ({ method: 'POST', path, atomicityGroup: 'g' })
const retrying = await recipe('retrying', {}, 'retrying')

/** Each gives the recipe's transaction, and a way to send a statement through its handle. */
const LIBRARIES = {
  async pg (t, connection) {
    const pool = new pg.Pool({ ...connection, max: 1 })
    t.teardown(() => pool.end())
    return { transaction: await recipe('pg', { pool, retrying }, 'transaction'), query: (tx, text) => tx.query(text) }
  },
  async knex (t, connection) {
    const knex = Knex({ client: 'pg', connection, pool: { min: 0, max: 1 }, log: { warn () {} } })
    t.teardown(() => knex.destroy())
    return { transaction: await recipe('knex', { knex, retrying }, 'transaction'), query: async (tx, text) => tx.raw(text) }
  },
  async kysely (t, connection) {
    const pool = new pg.Pool({ ...connection, max: 1 })
    const db = new Kysely({ dialect: new PostgresDialect({ pool }) })
    t.teardown(() => db.destroy())
    const transaction = await recipe('kysely', { db, pool, sql, retrying }, 'transaction')
    return { transaction, query: (tx, text) => sql.raw(text).execute(tx) }
  }
}

if (findPostgres() === undefined) {
  tap.plan(0, 'PostgreSQL is not installed, so the recipes for pg, Knex and Kysely were not run')
} else {
  const server = startPostgres()
  const admin = new pg.Client(server.connection)
  await admin.connect()
  await admin.query('create table notes (text text unique); alter role app set default_transaction_isolation = serializable')
  tap.beforeEach(() => admin.query('delete from notes'))
  tap.teardown(async () => { await admin.end(); server.stop() })
  for (const name of Object.keys(LIBRARIES)) addCases(name, server.connection, admin)
}

function addCases (name, connection, admin) {
  const rows = async () => (await admin.query('select text from notes order by text')).rows.map((row) => row.text)

  /** `route` adds a POST route whose handler gets `insert` and `query`, both bound to its transaction. */
  async function notesApp (t, build) {
    const { transaction, query } = await LIBRARIES[name](t, connection)
    const app = await build({ transaction })
    const route = (path, handler) => app.post(path, async (request) => {
      const tx = request.multiplex.transaction
      const insert = (text) => query(tx, `insert into notes values ('${text}')`)
      await handler({ request, insert, query: (text) => query(tx, text) })
      return 'done'
    })
    route('/note/:text', ({ request, insert }) => insert(request.params.text))
    return { app, route }
  }

  each(`${name}: a handler that writes on after a disconnect commits nothing, here or for the next user`, async (t, build) => {
    const { app, route } = await notesApp(t, build)
    const [entered, aborted, goOn] = [gate(), gate(), gate()]
    route('/two', async ({ request, insert }) => {
      await insert('debit')
      entered.open()
      aborted.open(await untilAborted(request))
      await goOn
      await insert('credit')
    })
    const disconnect = startBatch(await listen(app), [member('/two')])
    await entered
    disconnect()
    await aborted
    const next = batch(app, [member('/note/next')])
    // Two round trips give a rollback that did not wait its chance.
    await rows().then(rows)
    goOn.open()
    t.strictSame([outcomes(await next), await rows()], [[200], ['next']])
  })

  each(`${name}: a swallowed SQL error is not reported as a success`, async (t, build) => {
    const { app, route } = await notesApp(t, build)
    route('/swallow', ({ insert }) => insert('a').catch(() => {}))
    const results = await batch(app, [member('/note/a'), member('/swallow')])
    t.strictSame([outcomes(results), await rows()], [['TRANSACTION_FAILED', 'TRANSACTION_FAILED'], []])
  })

  each(`${name}: a connection that is still in use after the bound is destroyed`, async (t, build) => {
    const { app, route } = await notesApp(t, build)
    const timers = holdTimers(t, 30_000, 4750)
    const [goOn, late] = [gate(), gate()]
    route('/stuck', async ({ insert }) => {
      await insert('debit').then(() => insert('debit')).catch(() => {})
      timers.fire(30_000)
      await goOn
      late.open(await insert('credit').catch((error) => error))
    })
    route('/next', async ({ insert }) => { await insert('next'); goOn.open(); await late })
    t.strictSame(outcomes(await batch(app, [member('/stuck')])), ['TIMEOUT'])
    await until(() => timers.fire(4750))
    t.strictSame([outcomes(await batch(app, [member('/next')])), await rows()], [[200], ['next']])
    t.type(await late, Error)
  })

  each(`${name}: a serialization failure is retried`, async (t, build) => {
    const { app, route } = await notesApp(t, build)
    await admin.query('insert into notes values (\'a\')')
    let runs = 0
    route('/append', async ({ query }) => {
      await query('select * from notes')
      if (runs++ === 0) await admin.query('update notes set text = text || \'b\'')
      await query('update notes set text = text || \'c\'')
    })
    t.strictSame([outcomes(await batch(app, [member('/append')])), runs, await rows()], [[200], 2, ['abc']])
  })
}
