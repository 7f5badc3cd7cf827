import { AsyncLocalStorage } from 'node:async_hooks'
import { batch, each, gate, json, outcomes, paths, turn, until } from '../helpers.js'

/** Routes that stay open until the test ends them by name. */
function addSteps (app) {
  const running = new Map()
  app.all('/:name', async ({ params: { name } }) => {
    running.set(name, gate())
    await running.get(name)
    running.delete(name)
    return name
  })
  return async function expect (t, names, ...ending) {
    await until(() => names.every((name) => running.has(name)))
    for (let i = 0; i < 5; i++) await turn()
    t.strictSame([...running.keys()].sort(), names)
    for (const name of ending.length > 0 ? ending : names) running.get(name).open()
  }
}
const write = (name, more) => ({ method: 'POST', path: `/${name}`, id: name, ...more })
const read = (name, more) => ({ path: `/${name}`, id: name, ...more })

each('parallel starts everything at once and answers in request order', async (t, build) => {
  const app = await build()
  const expect = addSteps(app)
  const answer = batch(app, [read('a'), write('b'), read('c')])
  await expect(t, ['a', 'b', 'c'], 'c')
  await expect(t, ['a', 'b'], 'b', 'a')
  t.strictSame(
    (await answer).map((result) => result.body),
    ['a', 'b', 'c']
  )
})

each('concurrency caps what is in flight and refills each free place', async (t, build) => {
  const app = await build({ concurrency: 2 })
  const expect = addSteps(app)
  const answer = batch(app, paths('/a', '/b', '/c', '/d'))
  await expect(t, ['a', 'b'], 'b')
  await expect(t, ['a', 'c'], 'c')
  await expect(t, ['a', 'd'])
  await answer
})

each('sequential runs one at a time, and a dependency moves forward', async (t, build) => {
  const app = await build({ order: 'sequential' })
  const expect = addSteps(app)
  const answer = batch(app, [read('a'), write('b', { dependsOn: ['d'] }), read('c'), read('d')])
  for (const name of 'adbc') await expect(t, [name])
  await answer
})

each("writes-before-reads runs writes in turn and then all reads, whatever the server's default", async (t, build) => {
  const app = await build({ order: 'sequential' })
  if (!app.supportedMethods.includes('QUERY')) app.addHttpMethod('QUERY', { hasBody: true })
  const expect = addSteps(app)
  const subs = [
    read('a'),
    write('b'),
    read('c', { method: 'OPTIONS' }),
    write('d', { method: 'DELETE' }),
    read('e', { method: 'QUERY', body: {} })
  ]
  const answer = batch(app, subs, { query: '?order=writes-before-reads' })
  for (const names of [['b'], ['d'], ['a', 'c', 'e']]) await expect(t, names)
  await answer
})

each('the reads that a write needs run together, just before it', async (t, build) => {
  const app = await build({ order: 'writes-before-reads' })
  const expect = addSteps(app)
  const answer = batch(app, [
    read('x'),
    read('y'),
    read('z'),
    write('a'),
    write('b', { dependsOn: ['y', 'z'] }),
    write('c')
  ])
  for (const names of [['a'], ['y', 'z'], ['b'], ['c'], ['x']]) await expect(t, names)
  await answer
})

each('a sub-request starts when its own dependencies are done, not level by level', async (t, build) => {
  for (const order of ['parallel', 'writes-before-reads']) {
    const app = await build({ order })
    const expect = addSteps(app)
    const answer = batch(app, [
      read('c', { dependsOn: ['b'] }),
      read('a'),
      read('b'),
      read('d', { dependsOn: ['a', 'c'] })
    ])
    await expect(t, ['a', 'b'], 'b')
    await expect(t, ['a', 'c'], 'c')
    await expect(t, ['a'])
    await expect(t, ['d'])
    await answer
  }
})

each('onError=stop starts nothing after a failure, and a redirect is no failure', async (t, build) => {
  const app = await build({ order: 'sequential' })
  app.get('/:status', (request, reply) => reply.code(Number(request.params.status)).send())
  const subs = paths('/302', '/400', '/200')
  t.strictSame(outcomes(await batch(app, subs)), [302, 400, 200])
  const stopped = await batch(app, subs, { query: '?onError=stop' })
  t.strictSame(outcomes(stopped), [302, 400, 'DEPENDENCY_FAILED'])
  t.match(json(stopped[2]).message, /index 1 failed/)
  t.strictSame(outcomes(await batch(app, subs, { query: '?onError=stop&order=parallel' })), [302, 400, 200])
})

each('timeInMillis leaves out the wait for its turn', async (t, build) => {
  const app = await build({ order: 'sequential' })
  let now = 0
  t.capture(performance, 'now', () => now)
  app.get('/:ms', async (request) => {
    now += Number(request.params.ms)
    return 'done'
  })
  t.strictSame(
    (await batch(app, paths('/70.4', '/5'))).map((result) => result.timeInMillis),
    [70, 5]
  )
})

each("one sub-request's async context never reaches another", async (t, build) => {
  const app = await build()
  const storage = new AsyncLocalStorage()
  t.teardown(() => storage.disable())
  app.get(
    '/admin',
    {
      onRequest: (_request, _reply, done) => {
        storage.enterWith('admin')
        done()
      }
    },
    async () => storage.getStore()
  )
  app.get('/other', async () => storage.getStore() ?? 'nobody')
  for (const order of ['parallel', 'sequential']) {
    t.strictSame(
      (await batch(app, paths('/admin', '/other'), { query: `?order=${order}` })).map((result) => result.body),
      ['admin', 'nobody']
    )
  }
})
