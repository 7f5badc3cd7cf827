// No batch makes the plugin build much more than its limits. Bytes are counted here; the soak has the times.
import assert from 'node:assert/strict'
import { once } from 'node:events'
import net from 'node:net'
import fc from 'fast-check'
import { batch, each, json, listen, outcomes, paths, post, sendBatch } from '../helpers.js'

const times = (count, make) => Array.from({ length: count }, (_, i) => make(i))
const [BODY_LIMIT, MAX_RESPONSE_BYTES, MAX_HEAD] = [100_000, 200_000, 16_384]

/** Counts the characters that go into and come out of the built-ins that the plugin builds text with. */
function countBuilding (t) {
  const counter = { bytes: 0 }
  const lengthOf = (values) => values.reduce((sum, value) => sum + (typeof value === 'string' ? value.length : 0), 0)
  const builders = [
    [JSON, 'stringify'],
    [globalThis, 'encodeURIComponent'],
    [URLSearchParams.prototype, 'append'],
    [Buffer, 'from']
  ]
  for (const [owner, name] of builders) {
    const original = owner[name]
    owner[name] = function (...args) {
      const made = original.apply(this, args)
      counter.bytes += Math.max(lengthOf(args), lengthOf([made]))
      return made
    }
    t.teardown(() => {
      owner[name] = original
    })
  }
  return counter
}

const size = fc.constantFrom(1, 30, 400, 2000)
const source = fc
  .constantFrom('text', 'long', 'wide', 'list', 'digits', 'nest/a', 'nest/a/a', 'missing')
  .map((key) => `s#/body/${key}`)
const refsTo = (target, count, from) => Object.fromEntries(times(count, (i) => [target + i, from]))
const shape = fc.oneof(
  fc.tuple(size, size).map(([name, count]) => ({ queryParams: { ['é'.repeat(name)]: times(count, () => 1) } })),
  fc.tuple(size, source).map(([name, from]) => ({ refs: { [`/queryParams/${'n'.repeat(name)}`]: from } })),
  fc
    .tuple(size, source)
    .map(([count, from]) => ({ path: `/ok${'/{p0}'.repeat(count)}`, refs: refsTo('/params/p', 1, from) })),
  fc
    .tuple(size, source)
    .map(([count, from]) => ({
      path: `/ok${times(count, (i) => `/{p${i}}`).join('')}`,
      refs: refsTo('/params/p', count, from)
    })),
  fc.tuple(size, source).map(([count, from]) => ({ refs: refsTo('/body/k', count, from) })),
  fc.tuple(source, source).map(([one, other]) => ({ refs: { '/body/a': one, '/headers/accept': other } })),
  fc
    .tuple(
      fc.constantFrom('/queryParams/a', '/params/p', '/body/a'),
      source,
      fc.constantFrom({ unique: true }, { as: 'json' }, { join: 'é'.repeat(100) })
    )
    .map(([to, from, options]) => ({ path: '/ok/{p}', refs: { [to]: from }, refOptions: { [to]: options } })),
  size.map((count) => ({ path: `/cookies/${';'.repeat(count)}/x?count=${count}` })),
  size.map((count) => ({ path: `/header?size=${count * 5}` })),
  size.map((count) => ({ headers: { ['"'.repeat(count)]: '' } }))
)

each('the bytes that any batch builds, sends and gets back are bounded by the limits', async (t, build) => {
  const app = await build({ bodyLimit: BODY_LIMIT, maxResponseBytes: MAX_RESPONSE_BYTES })
  const wide = Object.fromEntries(times(3000, (i) => [`k${i}`, i]))
  const document = JSON.stringify({
    text: 'é'.repeat(3000),
    long: 'é'.repeat(20_000),
    wide,
    list: times(5000, () => 1),
    nest: { a: { a: wide } }
  }).replace(/}$/, `,"digits":${'7'.repeat(5000)}}`)
  let received = 0
  app.addHook('onRequest', async ({ url, headers }) => {
    received += url.length + Number(headers['content-length'] ?? 0)
  })
  app.get('/source', async (_request, reply) => reply.type('application/json').send(document))
  app.post('/cookies/*', async ({ query }, reply) =>
    reply
      .header(
        'set-cookie',
        times(query.count / 10, (i) => `c${i}=1`)
      )
      .send()
  )
  app.post('/header', async ({ query }, reply) => reply.header('link', 'x'.repeat(query.size)).send())
  app.post('/ok*', async () => 'ok')
  await app.ready()
  const built = countBuilding(t)

  const seen = new Set()
  await fc.assert(
    fc.asyncProperty(
      fc.array(fc.tuple(shape, fc.constantFrom(1, 30)), { minLength: 1, maxLength: 3 }),
      async (shapes) => {
        const subs = shapes.flatMap(([sub, count]) => times(count, () => ({ method: 'POST', path: '/ok', ...sub })))
        const body = JSON.stringify([{ id: 's', path: '/source' }, ...subs])
        fc.pre(Buffer.byteLength(body) <= BODY_LIMIT)
        built.bytes = received = 0
        const response = await post(app, body)
        const heads = subs.length * MAX_HEAD
        const answered = response.rawPayload.length + String(response.headers['set-cookie']).length
        assert.ok(built.bytes <= 8 * BODY_LIMIT + 4 * MAX_RESPONSE_BYTES + heads, `built ${built.bytes}`)
        assert.ok(received <= 2 * BODY_LIMIT + heads, `received ${received}`)
        assert.ok(answered <= BODY_LIMIT + 3 * MAX_RESPONSE_BYTES + subs.length * 600, `answered ${answered}`)
        for (const outcome of outcomes(response.json())) seen.add(outcome)
      }
    ),
    { seed: 20261220, numRuns: 120 }
  )
  t.strictSame([...seen].sort(), [200, 'DEPENDENCY_FAILED', 'INVALID_REQUEST', 'RESPONSE_TOO_LARGE'])
})

each(
  'a copy that does not fit costs its neighbours nothing, until searching itself has cost too much',
  async (t, build) => {
    const app = await build({ bodyLimit: 10_000, maxResponseBytes: 200_000, order: 'sequential' })
    app.get('/source', async () => ({ large: times(9, () => times(9000, () => 1)), small: [1] }))
    app.post('/ok', async () => 'ok')
    const run = async (...keys) =>
      (
        await batch(app, [
          { id: 's', path: '/source' },
          ...keys.map((key) => ({ method: 'POST', path: '/ok', refs: { '/body': `s#/body/${key}` } }))
        ])
      ).at(-1).body
    t.equal(await run(...times(9, (i) => `large/${i}`), 'small'), 'ok')
    t.equal(await run('large/*/x'), 'ok')
    t.match(await run(...times(20, () => 'large/*/x')), /searched too much text/)
  }
)

each('a path that cannot fit is refused by name, and a long fragment is no part of it', async (t, build) => {
  const app = await build()
  const results = await batch(app, paths(`/${'é'.repeat(MAX_HEAD)}`, `/é#${'x'.repeat(MAX_HEAD)}`))
  t.match([json(results[0]).message, results[1].statusCode], [/limit of 16384 bytes/, '404'])
})

each('response headers and cookies count against maxResponseBytes', async (t, build) => {
  const app = await build({ maxResponseBytes: 2000, order: 'sequential' })
  app.get('/:name/:length', async ({ params }, reply) =>
    reply.header(params.name, `a=${'x'.repeat(1000)}`).send('x'.repeat(params.length))
  )
  const [ok, large] = [200, 'RESPONSE_TOO_LARGE']
  for (const name of ['link', 'set-cookie']) {
    t.strictSame(
      outcomes(
        await batch(
          app,
          times(3, () => ({ path: `/${name}/0` }))
        )
      ),
      [ok, ok, large]
    )
  }
  t.strictSame(
    outcomes(await batch(app, paths('/link/2000', '/link/0', '/link/0'))),
    [large, ok, ok],
    'a cut gives them back'
  )
  t.strictSame(
    outcomes(await batch(app, paths('/set-cookie/2000', '/link/0', '/link/0'))),
    [large, ok, large],
    'but cookies still go out'
  )
})

each(
  'strings and lists that are repeated or multiplied have limits, which refuse the batch before any work',
  async (t, build) => {
    const app = await build({ odata: true, transaction: (run) => run({}), maxRequests: 1000 })
    app.all('/', async () => t.fail('ran'))
    const cases = [
      [{ method: 'A'.repeat(33) }, /"method" is too long. Its limit is 32/],
      [{ id: 'a'.repeat(2001) }, /"id" is too long. Its limit is 2000/],
      [{ atomicityGroup: 'a'.repeat(2001) }, /too long/],
      [{ okStatus: Array(901).fill(200) }, /limit is 900/],
      [{ dependsOn: Array(70_001).fill('a') }, /more than 70000 dependencies/],
      [{ refs: { [`/body${'/9'.repeat(70_000)}`]: 'a#/body' } }, /more than 70000/]
    ]
    for (const [sub, message] of cases) {
      t.match(
        (
          await post(app, [
            { id: 'a', path: '/' },
            { path: '/', ...sub }
          ])
        ).json(),
        { statusCode: 400, message }
      )
    }
    const requests = times(600, (n) => ({
      id: `${n}`,
      method: 'get',
      url: '/',
      ...(n < 300 ? { atomicityGroup: 'g' } : { dependsOn: ['g'] })
    }))
    t.match((await post(app, { requests }, { url: '/$batch', headers: { isolation: 'snapshot' } })).json(), {
      statusCode: 400,
      message: /more than 70000/
    })
  }
)

each('a batch that keeps the event loop busy gives others a turn', async (t, build) => {
  const app = await build()
  let now = 0
  t.capture(performance, 'now', () => now)
  const events = []
  app.get('/busy', async () => {
    if (events.push('call') === 1) setImmediate(() => events.push('other'))
    now += 15
    return 'done'
  })
  await batch(
    app,
    times(40, () => ({ path: '/busy' }))
  )
  t.ok(events.indexOf('other') > 0 && events.indexOf('other') < 15, `after ${events.indexOf('other')} calls`)
})

each("that turn lets a request in that came while the batch's own socket was being read", async (t, build) => {
  const app = await build()
  let now = 0
  t.capture(performance, 'now', () => now)
  const events = []
  app.get('/other', async () => events.push('other'))
  app.get('/busy', async () => {
    if (events.push('call') === 1) other.write('GET /other HTTP/1.1\r\nhost: a\r\n\r\n')
    now += 200
    return 'done'
  })
  const origin = await listen(app)
  const other = net.connect(new URL(origin).port, '127.0.0.1')
  await Promise.all([once(other, 'connect'), once(app.server, 'connection')])
  await sendBatch(
    origin,
    times(2, () => ({ path: '/busy' })),
    { path: '/multiplex?order=sequential' }
  )
  other.destroy()
  t.strictSame(events, ['call', 'other', 'call'])
})
