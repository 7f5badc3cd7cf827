import { batch, each, gate, listen, logTo, outlasting, paths, startBatch, until, untilAborted } from '../helpers.js'

async function telling (build, options) {
  const told = []
  const onResult = ({ statusCode, error }, { index, element }) =>
    told.push(
      [
        element === undefined ? index : `${index}.${element}`,
        error?.slice('FST_MULTIPLEX_'.length) ?? statusCode
      ].join(' ')
    )
  const app = await build({ onResult, transaction: (run) => run(), ...options })
  app
    .all('/ok', async ({ multiplex }) => `${multiplex.element}`)
    .get('/list', async () => [1, 1])
    .get('/none', async () => [])
  return { app, told }
}

each('onResult is told once of each call, after the rollback, and of each element', async (t, build) => {
  const { app, told } = await telling(build)
  const inGroup = [
    { path: '/ok' },
    { forEach: 'l#/body', path: '/ok' },
    { path: '/missing' },
    { forEach: 'l#/body', path: '/ok' }
  ]
  const results = await batch(app, [
    { id: 'l', path: '/list' },
    { id: 'n', path: '/none' },
    { forEach: 'l#/body', path: '/ok' },
    { forEach: 'n#/body', path: '/ok' },
    ...inGroup.map((sub) => ({ ...sub, atomicityGroup: 'g' }))
  ])
  t.strictSame(told.sort(), [
    '0 200',
    '1 200',
    '2.0 200',
    '2.1 200',
    '4 ROLLED_BACK',
    '5.0 ROLLED_BACK',
    '5.1 ROLLED_BACK',
    '6 404',
    '7 DEPENDENCY_FAILED'
  ])
  t.strictSame(
    results[2].results.map(({ body }) => body),
    ['0', '1']
  )
})

each('and of calls that time out, that never run, or whose client has left', async (t, build) => {
  const { app, told } = await telling(build, { order: 'sequential' })
  const entered = gate()
  app.get('/slow', outlasting(t)).get('/left', (request) => {
    entered.open()
    return untilAborted(request)
  })
  await batch(app, paths('/slow', '/ok'))
  const leave = startBatch(await listen(app), paths('/left', '/ok'))
  await entered
  leave()
  await until(() => told.length === 4)
  t.strictSame(told, ['0 TIMEOUT', '1 NOT_RUN', '0 TIMEOUT', '1 NOT_RUN'])
})

each('what onResult throws is logged, and changes no result', async (t, build) => {
  const lines = []
  const app = await build(
    {
      onResult: async () => {
        throw new Error('mine')
      }
    },
    logTo(lines)
  )
  t.match(
    await batch(
      app.get('/ok', async () => 'ok'),
      paths('/ok')
    ),
    [{ body: 'ok' }]
  )
  t.ok(lines.some(({ msg, err }) => /onResult/.test(msg) && err.message === 'mine'))
})
