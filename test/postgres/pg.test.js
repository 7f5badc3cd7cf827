import Knex from 'knex'
import multiplex from 'fastify-multiplex'
import { postgresTransaction } from 'fastify-multiplex/postgres'
import pg from 'pg'
import tap from 'tap'
import { bareApp, batch, buildApp, gate, holdTimers, outcomes, until } from '../helpers.js'
import { recipe } from '../recipes.js'
import { POOL_SIZE, addCases, fromDocs, member, startDatabase } from './cases.js'

const database = await startDatabase()
if (database !== undefined) addAll(database)

function addAll ({ connection, admin, rows }) {
  function poolOf (t, options) {
    const pool = new pg.Pool({ ...connection, max: POOL_SIZE, ...options })
    t.teardown(() => pool.end())
    return pool
  }
  const sending = (app, path, text) =>
    app.post(path, async ({ multiplex }) => (await multiplex.transaction.query(text)).rows)

  addCases('pg', database, (t) => ({
    transaction: postgresTransaction(poolOf(t)),
    query: (tx, text) => tx.query(text)
  }))
  addCases('Knex', database, (t) => {
    const knex = Knex({ client: 'pg', connection, pool: { min: 0, max: POOL_SIZE } })
    t.teardown(() => knex.destroy())
    return fromDocs('withKnex', { knex })
  })

  tap.test('recipe: only marked routes get into a group', async (t) => {
    const app = bareApp(t)
    await recipe('pg', { app, multiplex, postgresTransaction, pool: poolOf(t) })
    app.post('/unmarked', async () => 'alone')
    const note = (body) => ({ ...member('/notes'), body })
    t.strictSame(outcomes(await batch(app, [note('a'), member('/unmarked'), { method: 'POST', path: '/unmarked' }])), [
      'ROLLED_BACK',
      'NOT_ALLOWED',
      200
    ])
    t.strictSame([outcomes(await batch(app, [note('b')])), await rows()], [[200], ['b']])
  })

  tap.test('a wrong argument throws, and shows no password', async (t) => {
    const knex = Knex({ client: 'pg' })
    for (const given of [undefined, knex, { transaction () {} }, { password: 'secret' }]) {
      t.throws(() => postgresTransaction(given), /^(?!.*secret).*must be a pg Pool or/)
    }
    t.throws(() => postgresTransaction({ connect () {} }, { maxOpen: 0 }), /"maxOpen" must be a positive integer/)
    t.throws(() => postgresTransaction({ connect () {} }, { max: 1 }), /"max" must be one of the known options/)
  })

  tap.test('statements are bounded by the deadline, or by a lower limit of the session', async (t) => {
    const limitWith = async (options) => {
      const app = await buildApp(t, { timeout: 20_000, transaction: postgresTransaction(poolOf(t, options)) })
      const [{ body }] = await batch(
        sending(app, '/limit', "select setting from pg_settings where name = 'statement_timeout'"),
        [member('/limit')]
      )
      return Number(JSON.parse(body)[0].setting)
    }
    t.strictSame(
      [Math.abs((await limitWith({})) - 18_000) <= 3000, await limitWith({ statement_timeout: 700 })],
      [true, 700]
    )
  })

  tap.test('a connection that dies ends neither the process nor later groups', async (t) => {
    const app = await buildApp(t, { transaction: postgresTransaction(poolOf(t, { max: 1 })) })
    sending(
      sending(app, '/note', "insert into notes values ('a')"),
      '/die',
      'select pg_terminate_backend(pg_backend_pid())'
    )
    t.strictSame(outcomes(await batch(app, [member('/note'), member('/die')])), ['TRANSACTION_FAILED', 500])
    t.strictSame(outcomes(await batch(app, [member('/note')])), [200])
  })

  tap.test('a deadlock is retried five times at most, and a conflict at the commit too', async (t) => {
    const app = await buildApp(t, { transaction: postgresTransaction(poolOf(t)) })
    await admin.query(`create table checked (n integer); create sequence tries;
      create function refuse() returns trigger language plpgsql as $$
        begin if nextval('tries') = 1 then raise sqlstate '40001'; end if; return null; end $$;
      create constraint trigger late after insert on checked initially deferred for each row execute function refuse()`)
    let runs = 0
    app.addHook('preHandler', async ({ multiplex }) => {
      if (multiplex) runs++
    })
    sending(
      sending(app, '/deadlock', "do $$ begin raise sqlstate '40P01'; end $$"),
      '/checked',
      'insert into checked values (1)'
    )
    t.strictSame([outcomes(await batch(app, [member('/deadlock')])), runs], [[500], 5])
    t.strictSame([outcomes(await batch(app, [member('/checked')])), runs], [[200], 7])
  })

  tap.test('a group that is still waiting for a connection at the deadline never runs', async (t) => {
    const timers = holdTimers(t, 30_000)
    const app = await buildApp(t, { transaction: postgresTransaction(poolOf(t), { maxOpen: 1 }) })
    const goOn = gate()
    app
      .post('/commits', async ({ multiplex }) => {
        await multiplex.transaction.query('commit')
        timers.fire(30_000)
        await goOn
      })
      .post('/first', async () => 'first')
    const results = await batch(app, [member('/first'), member('/commits'), member('/first', 'later')])
    t.strictSame(
      outcomes(results),
      ['TRANSACTION_FAILED', 'TIMEOUT', 'NOT_RUN'],
      'and an early answer claims no rollback that was not proved'
    )
    goOn.open()
    t.strictSame(outcomes(await batch(app, [member('/first')])), [200])
  })

  tap.test('afterCommit does not run for a group whose commit failed, and whose retry never got a slot', async (t) => {
    const [waiting, over, mails] = [gate(), gate(), []]
    let tries = 0
    async function transaction (work) {
      await work({})
      if (++tries > 1) return
      batch(app, [member('/other')])
      await waiting
      throw Object.assign(new Error('could not serialize access'), { code: '40001' })
    }
    const limited = postgresTransaction({ transaction, query: async () => {} }, { maxOpen: 1 })
    const timers = holdTimers(t, 29_000)
    const app = await buildApp(t, {
      timeout: 29_000,
      transaction: (run) => {
        if (tries === 1) waiting.open()
        return limited(run)
      }
    })
    app.post('/mail', async ({ multiplex }) => multiplex.afterCommit(() => mails.push('sent')) ?? 'saved')
    app.post('/other', async () => {
      setTimeout(timers.fire, 50, 29_000)
      return over
    })
    t.strictSame(outcomes(await batch(app, [member('/mail')])), ['TIMEOUT'])
    over.open('done')
    t.strictSame(mails, [])
  })

  tap.test('named settings go back to what a wrapper has set before the first call', async (t) => {
    const inner = postgresTransaction(poolOf(t), { settings: ['app.tenant', 'app.unset'] })
    const transaction = (run) =>
      inner(async (client) => {
        await client.query('set local app.tenant = acme')
        await run(client)
      })
    const app = await buildApp(t, { transaction })
    sending(app, '/set', "select set_config('app.tenant', 'other', true), set_config('app.unset', 'x', true)")
    sending(app, '/get', "select current_setting('app.tenant') || current_setting('app.unset') as seen")
    t.equal((await batch(app, [member('/set'), member('/get')]))[1].body, '[{"seen":"acme"}]')
    for (const settings of ['app.tenant', ["a'b"]]) {
      t.throws(() => postgresTransaction({ connect () {} }, { settings }), /"settings" must be/)
    }
    t.throws(() => postgresTransaction(new pg.Client()), /must be a pg Pool/)
  })

  tap.test('a route that releases its handle lends the transaction to nobody', async (t) => {
    const pool = poolOf(t)
    const app = await buildApp(t, { transaction: postgresTransaction(pool) })
    app.post('/own', async ({ multiplex }) => {
      multiplex.transaction.release()
      return pool.query("insert into notes values ('outside')")
    })
    await batch(app, [member('/own'), member('/missing')])
    t.strictSame([await rows(), pool.idleCount], [['outside'], pool.totalCount])
  })

  tap.test('a statement is cancelled when the pool sets a role', async (t) => {
    await admin.query('create role limited')
    const timers = holdTimers(t, 30_000)
    const app = await buildApp(t, { transaction: postgresTransaction(poolOf(t, { options: '-c role=limited' })) })
    app.post('/stuck', ({ multiplex }) => {
      setImmediate(timers.fire, 30_000)
      return multiplex.transaction.query('select pg_sleep(100)')
    })
    t.strictSame(outcomes(await batch(sending(app, '/first', 'select 1'), [member('/first'), member('/stuck')])), [
      'ROLLED_BACK',
      'TIMEOUT'
    ])
  })

  tap.test('a connection that goes silent is closed, and its slot serves the next group', async (t) => {
    const timers = holdTimers(t, 30_000, 5000)
    const pool = poolOf(t)
    const app = await buildApp(t, { transaction: postgresTransaction(pool, { maxOpen: 1 }) })
    let backend
    sending(app, '/note', "insert into notes values ('a')").post(
      '/silent/:status',
      async ({ multiplex, params }, reply) => {
        backend = multiplex.transaction.processID
        multiplex.transaction.connection.stream.removeAllListeners('data').pause()
        return reply.code(Number(params.status)).send()
      }
    )
    for (const [status, pass, expected] of [
      [500, 5000, ['TRANSACTION_FAILED', 500]],
      [200, 30_000, ['TIMEOUT', 'TIMEOUT']]
    ]) {
      let results
      backend = undefined
      batch(app, [member('/note'), member(`/silent/${status}`)]).then((given) => {
        results = given
      })
      // By its id, because the backend of a closed connection stays listed for a moment.
      const ending = "select from pg_stat_activity where pid = $1 and query ~ '^(rollback to|release) '"
      await until(async () => (await admin.query(ending, [backend])).rowCount > 0)
      await until(() => {
        timers.fire(pass)
        return results
      })
      await until(() => {
        timers.fire(5000)
        return pool.totalCount === pool.idleCount
      })
      t.strictSame(outcomes(results), expected)
    }
    t.strictSame([outcomes(await batch(app, [member('/note')])), await rows()], [[200], ['a']])
  })

  tap.test('with a pool of one, the limit on statements ends what no second connection can cancel', async (t) => {
    const pool = poolOf(t, { max: 1 })
    const app = await buildApp(t, { timeout: 200, transaction: postgresTransaction(pool) })
    t.strictSame(outcomes(await batch(sending(app, '/stuck', 'select pg_sleep(100)'), [member('/stuck')])), [
      'TIMEOUT'
    ])
    await t.resolves(until(() => pool.idleCount === 1))
  })

  tap.test('a cancel that meets no statement is sent again, until the rollback is through', async (t) => {
    const second = gate()
    let cancels = 0
    const query = async (_handle, text) => {
      if (text.includes('pg_cancel_backend') && ++cancels === 2) second.open()
      if (text.startsWith('rollback')) await second
    }
    const transaction = postgresTransaction({ transaction: (work) => work('handle'), query })
    await t.rejects(
      transaction(async () => {
        throw new Error('given up')
      }),
      /given up/
    )
    t.equal(cancels, 2)
  })

  tap.test('it works without the plugin, and notices a statement that fails after the last check', async (t) => {
    const transaction = postgresTransaction(poolOf(t), { maxOpen: 1 })
    await Promise.all(
      ['a', 'b'].map((text) => transaction((client) => client.query('insert into notes values ($1)', [text])))
    )
    const spoiling = async (client) => {
      client
        .query('select 1')
        .then(() => client.query('select 1 / 0'))
        .catch(() => {})
    }
    await t.rejects(transaction(spoiling), /PostgreSQL rolled back/)
    t.strictSame(await rows(), ['a', 'b'])
  })
}
