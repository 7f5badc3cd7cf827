// PGlite has one connection, so every case here also runs on a pool of one.
import { AsyncLocalStorage } from 'node:async_hooks'
import { PGlite } from '@electric-sql/pglite'
import tap from 'tap'
import { batch, deadline, each, gate, json, listen, outcomes, startBatch, untilAborted } from '../helpers.js'

const db = await PGlite.create()
await db.exec('create table notes (id serial primary key, text text unique deferrable initially deferred)')
tap.beforeEach(() => db.exec('truncate notes'))
tap.teardown(() => db.close())

const rows = async () => (await db.query('select text from notes order by id')).rows.map((row) => row.text)
const insert = async (sql, text) =>
  (await sql.query('insert into notes (text) values ($1) returning id', [text])).rows[0]
const note = (body, then = 'ok', atomicityGroup = 'g') => ({
  method: 'POST',
  path: `/notes/${then}`,
  body,
  atomicityGroup
})

async function notesApp (build) {
  const app = await build({ transaction: (run) => db.transaction((tx) => run(tx)) })
  app.decorate('hanging', gate())
  // A hook that used the pool instead of the handle would wait for ever.
  app.addHook('onRequest', async (request) => {
    await request.multiplex?.transaction?.query('select 1')
  })
  app.post('/notes/:then', async (request, reply) => {
    const row = await insert(request.multiplex?.transaction ?? db, request.body)
    const { then } = request.params
    if (then === 'throw') throw new Error('oops')
    if (then === 'hang') {
      app.hanging.open()
      return untilAborted(request)
    }
    return reply.code(then === 'ok' ? 201 : 422).send(row)
  })
  return app
}

each('a group commits as one, and others see its rows afterwards', async (t, build) => {
  const app = await notesApp(build)
  app.get('/notes', rows)
  const results = await batch(app, [{ path: '/notes', dependsOn: ['g'] }, note('a'), note('b')])
  t.strictSame(
    [outcomes(results), json(results[0])],
    [
      [200, 201, 201],
      ['a', 'b']
    ]
  )
})

for (const [then, cause] of [
  ['refuse', 422],
  ['throw', 500],
  ['hang', 'TIMEOUT']
]) {
  each(`a member that ends with ${cause} leaves nothing behind`, async (t, build) => {
    const app = await notesApp(build)
    app.hanging.then(deadline(t))
    t.strictSame(outcomes(await batch(app, [note('a'), note('b', then), note('c')])), [
      'ROLLED_BACK',
      cause,
      'DEPENDENCY_FAILED'
    ])
    t.strictSame(await rows(), [])
  })
}

each('a disconnect leaves nothing behind', async (t, build) => {
  const app = await notesApp(build)
  const disconnect = startBatch(await listen(app), [note('a'), note('b', 'hang'), note('c')])
  await app.hanging
  disconnect()
  t.strictSame(await rows(), [])
})

each('a failing commit leaves nothing behind, and no result claims success', async (t, build) => {
  const app = await notesApp(build)
  t.strictSame(outcomes(await batch(app, [note('twice'), note('twice')])), [
    'TRANSACTION_FAILED',
    'TRANSACTION_FAILED'
  ])
  t.strictSame(await rows(), [])
})

each('groups and batches that run together do not share a handle', async (t, build) => {
  const app = await notesApp(build)
  const answers = await Promise.all([
    batch(app, [note('a'), note('b', 'refuse'), note('c', 'ok', 'other'), note('d', 'ok', null)]),
    batch(app, [note('e'), note('f')])
  ])
  t.strictSame(answers.map(outcomes), [
    ['ROLLED_BACK', 422, 201, 201],
    [201, 201]
  ])
  t.strictSame((await rows()).sort(), ['c', 'd', 'e', 'f'])
})

each(
  'a database layer finds its transaction through AsyncLocalStorage, and only inside the group',
  async (t, build) => {
    const current = new AsyncLocalStorage()
    const app = await build({
      order: 'sequential',
      transaction: (run) => db.transaction((tx) => current.run(tx, () => run(tx)))
    })
    app.post('/notes/ok', async (request) => {
      await insert(current.getStore() ?? db, request.body)
      return current.getStore() !== undefined
    })
    const results = await batch(app, [
      note('a'),
      note('b'),
      note('c', 'missing'),
      note('d', 'ok', null),
      note('e', 'ok', 'h'),
      note('f', 'ok', null)
    ])
    t.strictSame(results.slice(3).map(json), [false, true, false])
    t.strictSame(await rows(), ['d', 'e', 'f'])
  }
)
