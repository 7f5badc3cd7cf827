// What `postgresTransaction` promises, against a real server. Each library goes through all of it.
import { postgresTransaction } from 'fastify-multiplex/postgres'
import pg from 'pg'
import tap from 'tap'
import { findPostgres, startPostgres } from '../../dist/bench/shared/postgres.js'
import {
  batch,
  buildApp,
  each,
  gate,
  holdTimers,
  listen,
  outcomes,
  startBatch,
  until,
  untilAborted
} from '../helpers.js'
import { recipe } from '../recipes.js'

export const member = (path, atomicityGroup = 'g') => ({ method: 'POST', path, atomicityGroup })
export const POOL_SIZE = 6
const UNKNOWN = 'TRANSACTION_FAILED'

/** The line of the docs for one library, and the `query` that it passes. */
export async function fromDocs (name, scope) {
  let query
  const noting = (library) => {
    query = library.query
    return postgresTransaction(library)
  }
  const transaction = (await recipe('libraries', { ...scope, postgresTransaction: noting }, name))()
  return { transaction, query: async (...args) => query(...args) }
}

/** `undefined` when PostgreSQL is not installed. */
export async function startDatabase () {
  if (findPostgres() === undefined) {
    return tap.plan(0, 'PostgreSQL is not installed, so postgresTransaction was not tested')
  }
  const { connection, stop } = startPostgres()
  const admin = new pg.Client(connection)
  await admin.connect()
  await admin.query(
    "create table notes (text text unique); alter role app set default_transaction_isolation = 'repeatable read'"
  )
  tap.beforeEach(() => admin.query('delete from notes'))
  tap.teardown(async () => {
    await admin.end()
    stop()
  })
  return {
    connection,
    admin,
    rows: async () => (await admin.query('select text from notes order by text')).rows.map((row) => row.text)
  }
}

/** `connect` gives a `transaction` option, and a way to send a statement through its handle. */
export function addCases (name, { connection, admin, rows }, connect) {
  tap.test(`${name}: the role of one call does not reach the next`, async (t) => {
    await admin.query('drop role if exists guest; create role guest')
    const { app, route } = await notesApp(t, (options) => buildApp(t, options))
    route('/guest', ({ query }) => query('set local role guest'))
    t.strictSame(
      [outcomes(await batch(app, [member('/guest'), member('/note/a')])), await rows()],
      [[200, 200], ['a']]
    )
  })

  /** `route` adds a POST route whose handler gets `insert` and `query`, both bound to its transaction. */
  async function notesApp (t, build) {
    const { transaction, query } = await connect(t, connection)
    const app = await build({ transaction })
    const route = (path, handler) =>
      app.post(path, async (request) => {
        const tx = request.multiplex.transaction
        const insert = (text) => query(tx, `insert into notes values ('${text}')`)
        await handler({ request, insert, query: (text) => query(tx, text) })
        return 'done'
      })
    route('/note/:text', ({ request, insert }) => insert(request.params.text))
    return { app, route }
  }

  each(`${name}: a group is saved whole, or not at all`, async (t, build) => {
    const { app, route } = await notesApp(t, build)
    route('/swallow', ({ insert }) => insert('c').catch(() => {}))
    t.strictSame(outcomes(await batch(app, [member('/note/a'), member('/note/b')])), [200, 200])
    t.strictSame(outcomes(await batch(app, [member('/note/c'), member('/note/a'), member('/note/d')])), [
      'ROLLED_BACK',
      500,
      'DEPENDENCY_FAILED'
    ])
    t.strictSame(
      outcomes(await batch(app, [member('/note/c'), member('/swallow')])),
      [UNKNOWN, UNKNOWN],
      'a swallowed SQL error is no success'
    )
    t.strictSame(await rows(), ['a', 'b'])
  })

  each(`${name}: after a route's own commit or rollback, no result claims to know`, async (t, build) => {
    const { app, route } = await notesApp(t, build)
    route('/own/:statements', async ({ request, query }) => {
      for (const text of request.params.statements.split(',')) await query(text)
    })
    t.strictSame(outcomes(await batch(app, [member('/note/a'), member('/own/commit,begin'), member('/missing')])), [
      UNKNOWN,
      UNKNOWN,
      UNKNOWN
    ])
    t.strictSame(outcomes(await batch(app, [member('/note/b'), member('/own/rollback,begin')])), [UNKNOWN, UNKNOWN])
    t.strictSame(await rows(), ['a'])
  })

  each(`${name}: a handler that writes on after a disconnect commits nothing`, async (t, build) => {
    const { app, route } = await notesApp(t, build)
    const [entered, ended] = [gate(), gate()]
    route('/two', async ({ request, insert }) => {
      await insert('debit')
      entered.open()
      await untilAborted(request)
      ended.open(await insert('credit').catch(() => {}))
    })
    const disconnect = startBatch(await listen(app), [member('/two')])
    await entered
    disconnect()
    await ended
    t.strictSame([outcomes(await batch(app, [member('/note/debit')])), await rows()], [[200], ['debit']])
  })

  each(
    `${name}: at the deadline a statement that hangs is cancelled, and its locks are free when the answer comes`,
    async (t, build) => {
      const { app, route } = await notesApp(t, build)
      const timers = holdTimers(t, 30_000)
      route('/stuck', ({ query }) => {
        setImmediate(timers.fire, 30_000)
        return query('select pg_sleep(100)')
      })
      t.strictSame(outcomes(await batch(app, [member('/note/a'), member('/stuck')])), ['ROLLED_BACK', 'TIMEOUT'])
      t.strictSame(outcomes(await batch(app, [member('/note/a')])), [200])
    }
  )

  each(`${name}: a handler that outlasts every bound reaches no other transaction`, async (t, build) => {
    const { app, route } = await notesApp(t, build)
    const timers = holdTimers(t, 30_000, 4750)
    const [goOn, late] = [gate(), gate()]
    route('/stuck', async ({ insert }) => {
      await insert('next')
      timers.fire(30_000)
      await goOn
      late.open(await insert('credit').catch((error) => error))
    })
    route('/next', async ({ insert }) => {
      await insert('next')
      goOn.open()
      await late
    })
    t.strictSame(outcomes(await batch(app, [member('/stuck')])), ['TIMEOUT'])
    await until(() => timers.fire(4750))
    // Round trips that give a connection time to be put back.
    await rows().then(rows).then(rows)
    t.strictSame([outcomes(await batch(app, [member('/next')])), await rows()], [[200], ['next']])
    t.type(await late, Error)
    await until(
      async () => (await admin.query("select from pg_stat_activity where state like 'idle in%'")).rowCount === 0
    )
  })

  each(`${name}: a serialization failure is retried`, async (t, build) => {
    const { app, route } = await notesApp(t, build)
    await admin.query("insert into notes values ('a')")
    let runs = 0
    route('/append', async ({ query }) => {
      if (runs++ === 0) await admin.query("update notes set text = text || 'b'")
      await query("update notes set text = text || 'c'")
    })
    t.strictSame([outcomes(await batch(app, [member('/append')])), runs, await rows()], [[200], 2, ['abc']])
  })

  each(`${name}: groups never take the whole pool`, async (t, build) => {
    const { app, route } = await notesApp(t, build)
    let [open, most] = [0, 0]
    route('/count', async ({ query }) => {
      most = Math.max(most, ++open)
      await query('select pg_sleep(0.02)')
      open--
    })
    const results = await batch(
      app,
      Array.from({ length: 12 }, (_, n) => member('/count', `g${n}`))
    )
    t.strictSame([outcomes(results), most > 1 && most < POOL_SIZE], [Array(12).fill(200), true])
  })
}
