import { AsyncLocalStorage } from 'node:async_hooks'
import { batch, deadline, each, gate, logTo, outcomes, paths, turn, until } from '../helpers.js'

each(
  'each call runs in the context that its wrapper gives it, and the wrapper learns the outcome',
  async (t, build) => {
    const storage = new AsyncLocalStorage()
    const seen = []
    const aroundCall = async (run, { parent, ...call }) => {
      const inherited = storage.getStore()
      storage.enterWith(call.index)
      await turn()
      const [outcome, again] = await Promise.all([run(), run()])
      seen[call.index] = { inherited, parent: parent.url, call, outcome, same: outcome === again }
    }
    const app = await build({ aroundCall })
    let ran = 0
    app.post('/context/:n', async () => {
      ran++
      await turn()
      return `${storage.getStore()}`
    })
    app.get('/private', { config: { multiplex: false } }, async () => 'no')
    const results = await batch(app, [
      { id: 'a', method: 'post', path: '/context/x' },
      { method: 'POST', path: '/context/{n}', refs: { '/params/n': 'a#/body' } },
      { path: '/private' }
    ])
    await until(() => seen.filter(Boolean).length === 3)
    t.strictSame([results[0].body, results[1].body, ran], ['0', '1', 2])
    t.strictSame(seen[1], {
      inherited: undefined,
      parent: '/multiplex',
      call: { index: 1, id: undefined, method: 'POST', path: '/context/0', element: undefined },
      outcome: { statusCode: 200, error: undefined, timeInMillis: results[1].timeInMillis },
      same: true
    })
    t.match(seen[2].outcome, { statusCode: 403, error: 'FST_MULTIPLEX_NOT_ALLOWED' })
  }
)

each(
  'a wrapper that does not start its call makes it NOT_RUN, and one that fails later changes nothing',
  async (t, build) => {
    const lines = []
    let late
    const wrappers = [
      () => {
        throw new Error('at once')
      },
      async () => {
        throw new Error('later')
      },
      (run) => {
        late = run
      },
      async (run) => {
        await run()
        throw new Error('afterwards')
      },
      (run) => {
        run()
        return gate()
      }
    ]
    const app = await build({ aroundCall: (run, { index }) => wrappers[index](run) }, logTo(lines))
    let ran = 0
    app.get('/', async () => ++ran)
    t.strictSame(
      outcomes(
        await batch(
          app,
          wrappers.map(() => ({ path: '/' }))
        )
      ),
      ['NOT_RUN', 'NOT_RUN', 'NOT_RUN', 200, 200]
    )
    t.match(await late(), { statusCode: 503, error: 'FST_MULTIPLEX_NOT_RUN' })
    t.equal(ran, 2)
    t.match(
      lines
        .filter((line) => line.level === 50)
        .map((line) => line.err.message)
        .sort(),
      [/without calling run/, 'afterwards', 'at once', 'later']
    )
  }
)

each('a wrapper that hangs does not outlast the deadline', async (t, build) => {
  const expire = deadline(t)
  const release = gate()
  let ran = 0
  const app = await build({
    aroundCall: async (run) => {
      expire()
      await release
      await run()
    }
  })
  app.get('/', async () => ++ran)
  t.strictSame(outcomes(await batch(app, paths('/', '/'))), ['NOT_RUN', 'NOT_RUN'])
  release.open()
  await turn()
  t.equal(ran, 0)
})

each('a transaction that ends early takes only its own waiting call along', async (t, build) => {
  const release = gate()
  const transaction = async (run) => {
    run({})
    await turn()
    setImmediate(release.open)
  }
  const app = await build({
    transaction,
    aroundCall: async (run) => {
      await release
      await run()
    }
  })
  app.get('/', async () => 'ok')
  t.strictSame(outcomes(await batch(app, [{ path: '/', atomicityGroup: 'g' }, { path: '/' }])), [
    'TRANSACTION_FAILED',
    200
  ])
})
