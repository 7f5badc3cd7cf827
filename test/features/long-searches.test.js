// A reference into a large body pauses for the event loop. Turns are counted here; the soak has the times.
import { AsyncLocalStorage } from 'node:async_hooks'
import { batch, each, gate, holdTimers, json, outcomes, turn } from '../helpers.js'

const rowsOf = (count) => `[${`{"text":"${'x'.repeat(990)}"},`.repeat(count)}{"id":7},{"id":8}]`
const ROWS = { large: rowsOf(10_000), medium: rowsOf(1000), small: rowsOf(1) }
const source = (size, fields) => ({ id: 's', path: `/rows/${size}`, ...fields })
const copy = (pointer, fields) => ({ method: 'POST', path: '/copy', refs: { '/body': `s#/body${pointer}` }, ...fields })
const forEach = (fields) => copy('', { forEach: 's#/body/*/id', refs: { '/body': '#' }, ...fields })

/** `paused` opens a few turns after the rows have been sent, and `turns` counts those until each copy. */
function addRoutes (app) {
  const seen = { paused: gate(), turns: [], copies: [] }
  let turns = 0
  const count = async () => {
    for (turns = 0; turns < 100; turns++) {
      if (turns === 4) seen.paused.open()
      await turn()
    }
  }
  app.get('/rows/:size', async ({ params }, reply) => {
    count()
    return reply.type('application/json').send(ROWS[params.size])
  })
  app.post('/copy', async ({ body }) => {
    seen.turns.push(turns)
    seen.copies.push(body)
    return { body }
  })
  return seen
}

each('other requests get turns during a long search, whatever makes it long', async (t, build) => {
  const manyReferences = Object.fromEntries(Array.from({ length: 6 }, (_, n) => [`/body/${n}`, 's#/body/*/id']))
  const cases = {
    'one pass': [[source('large'), copy('/10001/id')], 8],
    'a star': [[source('large'), copy('/*/id')], [7, 8]],
    'a list': [[source('large'), forEach()], 7],
    'a list in a group': [[source('large'), forEach({ atomicityGroup: 'g' })], 7],
    'many references': [[source('medium'), copy('', { body: [], refs: manyReferences })], Array(6).fill([7, 8])]
  }
  const run = async (subs) => {
    const app = await build({ transaction: (run) => run() })
    const seen = addRoutes(app)
    await batch(app, subs)
    return seen
  }
  const { turns: [usual] } = await run([source('small'), copy('/*/id')])
  for (const [name, [subs, value]] of Object.entries(cases)) {
    const { turns, copies } = await run(subs)
    t.strictSame(copies[0], value, name)
    t.ok(turns[0] >= usual + 6, `${name}: ${turns[0]} turns, against ${usual}`)
  }
})

each('calls that wait behind a paused search keep their order and their async context', async (t, build) => {
  const storage = new AsyncLocalStorage()
  const app = await build({ transaction: (run) => storage.run('in the transaction', run) })
  const contexts = {}
  app.addHook('onRequest', async ({ headers }) => {
    contexts[headers['accept-language']] = storage.getStore()
  })
  const { copies } = addRoutes(app)
  const results = await batch(app, [
    source('large'),
    copy('/10000/id', { headers: { 'accept-language': 'first' } }),
    copy('/10001/id', { headers: { 'accept-language': 'second' } }),
    copy('/*/id', { headers: { 'accept-language': 'grouped' }, atomicityGroup: 'g' })
  ])
  t.strictSame(outcomes(results), [200, 200, 200, 200])
  t.strictSame(copies, [7, 8, [7, 8]])
  t.strictSame([contexts.first, contexts.second, contexts.grouped], [undefined, undefined, 'in the transaction'])
})

each('a call without a reference does not wait for a paused search', async (t, build) => {
  const app = await build()
  const { copies } = addRoutes(app)
  const plain = { method: 'POST', path: '/copy', body: 1, dependsOn: ['s'] }
  await batch(app, [source('large'), copy('/10001/id'), plain])
  t.strictSame(copies, [1, 8])
})

each('a call whose batch times out during its search is not run', async (t, build) => {
  const timers = holdTimers(t, 30_000)
  const app = await build()
  const { paused, copies } = addRoutes(app)
  paused.then(() => timers.fire(30_000))
  const results = await batch(app, [source('large'), copy('/*/id'), forEach()])
  t.strictSame([outcomes(results), copies], [[200, 'NOT_RUN', 'NOT_RUN'], []])
})

each('a transaction that is retried during a search sends each call once, in the new attempt', async (t, build) => {
  for (const [member, expected] of [[copy('/*/id'), [[7, 8]]], [forEach(), [7, 8]]]) {
    const app = await build({
      // There is room for one expansion of the list.
      maxRequests: 3,
      async transaction (run) {
        const abandoned = t.rejects(run('old'), /was abandoned/)
        await paused
        await Promise.all([run('new'), abandoned])
      }
    })
    const handles = []
    app.addHook('preHandler', async ({ url, multiplex }) => {
      if (url === '/copy') handles.push(multiplex.transaction)
    })
    const { paused, copies } = addRoutes(app)
    const results = await batch(app, [source('large'), { ...member, atomicityGroup: 'g' }])
    t.strictSame([outcomes(results), copies, handles], [[200, 200], expected, expected.map(() => 'new')])
  }
})

each('a transaction that fails during the search for a list gives the list its failure', async (t, build) => {
  const abandoned = gate()
  const app = await build({
    async transaction (run) {
      t.rejects(run(), /was abandoned/).then(abandoned.open)
      await paused
      throw new Error('The connection was lost')
    }
  })
  const { paused, copies } = addRoutes(app)
  // This keeps the batch open until the search has ended.
  app.get('/last', () => abandoned.then(() => 'done'))
  const results = await batch(app, [source('large'), forEach({ atomicityGroup: 'g' }), { path: '/last' }])
  t.strictSame([outcomes(results), copies], [[200, 'TRANSACTION_FAILED', 200], []])
})

each('a retry during a call of a list ends the old attempt there', async (t, build) => {
  const running = gate()
  const app = await build({
    async transaction (run) {
      const abandoned = t.rejects(run('old'), /was abandoned/)
      await running
      await Promise.all([run('new'), abandoned])
    }
  })
  const seen = []
  addRoutes(app)
  app.post('/save', async ({ body, multiplex }) => {
    if (seen.push(`${body} ${multiplex.transaction}`) > 1) return 'saved'
    running.open()
    return turn('too late')
  })
  const results = await batch(app, [source('small'), forEach({ path: '/save', atomicityGroup: 'g' })])
  t.strictSame([outcomes(results), seen], [[200, 200], ['7 old', '7 new', '8 new']])
})

each('a star keeps thousands of values in their order', async (t, build) => {
  const app = await build()
  addRoutes(app)
  app.get('/numbers/:length', async ({ params }) => Array.from(params, (_, id) => ({ id })))
  for (const length of [999, 1000, 2001]) {
    const [, result] = await batch(app, [{ id: 's', path: `/numbers/${length}` }, copy('/*/id')])
    t.strictSame(json(result).body, Array.from({ length }, (_, id) => id))
  }
})
