// When results leave before their batch is over.
import { PassThrough, pipeline } from 'node:stream'
import { setTimeout as sleep } from 'node:timers/promises'
import { createGzip } from 'node:zlib'
import compress from '@fastify/compress'
import cors from '@fastify/cors'
import multiplex from 'fastify-multiplex'
import tap from 'tap'
import { readFrames } from '../../dist/lib/client/frames.js'
import { bareApp, buildApp, each, gate, listen, logTo, paths, post, turn, until, untilAborted } from '../helpers.js'

const EARLY = 'application/vnd.multiplex.frames;early=true'

/** The short timers that are pending. Once none is left, the server has looked twice whether it may start early. */
const checks = new Set()
const { setTimeout: startTimer, clearTimeout: stopTimer } = globalThis
tap.intercept(globalThis, 'setTimeout', {
  value (callback, ms, ...args) {
    const timer = startTimer(() => {
      checks.delete(timer)
      callback(...args)
    }, ms)
    if (ms <= 4) checks.add(timer)
    return timer
  }
})
tap.intercept(globalThis, 'clearTimeout', {
  value: (timer) => {
    checks.delete(timer)
    stopTimer(timer)
  }
})

/** `/quick` responds at once. The others do as their query says, and with `held` only after `run` has looked. */
async function serve (app) {
  let release, batchReply, isHeld
  app.addHook('onRequest', async ({ multiplex }, reply) => {
    if (!multiplex) batchReply = reply
  })
  const handler = async ({ query: { held, status = 200, ...headers } }, reply) => {
    isHeld ||= held !== undefined
    if (held !== undefined) await release
    return reply.code(Number(status)).headers(headers).send([1, 2])
  }
  app.get('/quick', async ({ query }) => 'x'.repeat(query.size ?? 1))
  for (const url of ['/a', '/b', '/each/:n']) app.all(url, handler)
  const origin = await listen(app)

  return async function run (subs, { query = '', expectsEarly = true, ...headers } = {}) {
    release = gate()
    isHeld = false
    const frames = []
    const init = {
      method: 'POST',
      headers: { 'content-type': 'application/json', accept: EARLY, ...headers },
      body: JSON.stringify(subs)
    }
    const reading = fetch(`${origin}/multiplex${query}`, init).then(async (response) => {
      await readFrames(response, (head) => frames.push(head))
      return response
    })
    await until(() => frames.length > 0 || (!expectsEarly && isHeld))
    await turn().then(turn)
    await until(() => checks.size === 0)
    const wasEarly = batchReply.hasHeader('x-accel-buffering')
    release.open()
    const { headers: got } = await reading
    return { wasEarly, frames: frames.slice(0, -1), headers: got, cookies: got.getSetCookie() }
  }
}
const WAITS = { expectsEarly: false }

each('a result waits only for reads on routes that have not shown themselves to set no cookie', async (t, build) => {
  const run = await serve(await build())
  t.notOk((await run(paths('/quick', '/a?held&status=400'), WAITS)).wasEarly, 'a route that is new')
  t.match(
    await run(paths('/quick', '/a?held&set-cookie=a=1'), WAITS),
    { wasEarly: false, cookies: [/^a=1/] },
    'or has only failed'
  )
  await run(paths('/a', '/b'))
  t.notOk((await run(paths('/quick', '/a?held'), WAITS)).wasEarly, 'or has ever set one')
  t.notOk((await run([{ path: '/quick' }, { method: 'POST', path: '/b?held' }], WAITS)).wasEarly, 'and for any write')
  t.match(await run(paths('/b?held', '/quick', '/a?set-cookie=b=1')), {
    frames: [{}, {}, { index: 0 }],
    cookies: [/^b=1/]
  })
})

each('a first cookie that comes late is flagged, and its route is waited for from then on', async (t, build) => {
  const run = await serve(await build())
  await run(paths('/a', '/b'))
  for (const path of ['/a?held&set-cookie=a=1', '/b?held&clear-site-data="cache"']) {
    t.equal((await run(paths('/quick', path))).frames[1].cookiesDropped, true)
    t.notOk((await run(paths('/quick', path), WAITS)).wasEarly)
  }
})

each('one renewal of a cookie is waited for, and so is a route that has deleted it', async (t, build) => {
  const run = await serve(await build())
  const cookie = 'theme=dark; sid=1'
  await run(paths('/a?set-cookie=sid=1;Max-Age=60', '/b?set-cookie=sid=1;Max-Age=0'), { cookie })
  t.match(await run(paths('/quick', '/a?held&set-cookie=sid=1'), { cookie, ...WAITS }), {
    wasEarly: false,
    cookies: [/^sid=1/]
  })
  t.equal(
    (await run(paths('/a?set-cookie=sid=1', '/a?held&set-cookie=sid=1'), { cookie })).frames[1].cookiesDropped,
    undefined
  )
  await run(paths('/b'), { cookie })
  t.notOk((await run(paths('/quick', '/b?held'), { cookie, ...WAITS })).wasEarly)
})

each('a new visitor, or one whose session has expired, ends early results for nobody else', async (t, build) => {
  const run = await serve(await build())
  const known = { cookie: 'sid=1' }
  for (const visitor of [{}, { cookie: 'sid=expired' }]) {
    await run(paths('/a?set-cookie=sid=2', '/b?set-cookie=sid=3'), visitor)
    t.notOk(
      (await run(paths('/quick', '/a?held'), { ...known, ...WAITS })).wasEarly,
      'until the route has left a session alone'
    )
    t.ok((await run(paths('/quick', '/a?held'), known)).wasEarly)
    t.notOk(
      (await run(paths('/b?set-cookie=sid=4', '/b?set-cookie=sid=5', '/a?held'), { ...visitor, ...WAITS })).wasEarly
    )
  }
  await run(paths(...Array.from({ length: 22 }, (_, n) => `/a?set-cookie=c${n}=1`)))
  t.notOk(
    (await run(paths('/quick', '/a?held'), { ...known, ...WAITS })).wasEarly,
    'but only so many cookies are followed'
  )
})

each(
  'an onSend hook that cannot take a stream gets the batch in one piece, from then on, with one warning',
  async (t, build) => {
    const hooks = [
      async (payload) => {
        Buffer.byteLength(payload)
      },
      async (payload) => `${payload}`,
      (payload) => sleep(20).then(() => payload.subarray())
    ]
    for (const [place, hook] of hooks.entries()) {
      for (const subs of [
        paths('/quick', '/a?held&set-cookie=late=1'),
        paths('/quick?size=100000', '/a?set-cookie=late=1')
      ]) {
        const lines = []
        const app = await build({}, logTo(lines))
        app.addHook('onSend', async ({ multiplex }, _reply, payload) => (multiplex ? payload : hook(payload)))
        const run = await serve(app)
        await run(paths('/a', '/b'))
        for (const batch of [subs, paths('/quick?size=100000', '/b?held&set-cookie=late=1')]) {
          const { frames, cookies } = await run(batch, WAITS)
          t.match(
            [frames.map((frame) => `${frame.statusCode} ${frame.cookiesDropped}`), cookies],
            [Array(2).fill('200 undefined'), [/^late=1/]],
            `hook ${place}`
          )
        }
        t.equal(lines.filter(({ msg }) => /cannot take a stream/.test(msg)).length, 1)
      }
    }
  }
)

each('an onSend hook that fails on a whole response is not taken for one that fails on streams', async (t, build) => {
  let tries = 0
  const onSend = async () => {
    if (++tries === 1) throw new Error('The hook has failed')
  }
  const app = await build({ routeOptions: { onSend } })
  app.get('/', async () => 'ok')
  t.match((await post(app, paths('/'))).json(), { statusCode: 500, message: 'The hook has failed' })
})

each('a call that has not started is known by where its path led before', async (t, build) => {
  const run = await serve(await build({ transaction: (work) => work({}) }))
  const inTurn = paths('/quick', '/a?held', '/b')
  await run(paths('/a'))
  t.notOk((await run(inTurn, { query: '?order=sequential', ...WAITS })).wasEarly)
  t.ok((await run(inTurn, { query: '?order=sequential' })).wasEarly)

  const list = [
    { id: 'list', path: '/a' },
    { id: 'all', forEach: 'list#/body', path: '/each/{n}?held', refs: { '/params/n': '#' } },
    { path: '/b', dependsOn: ['all'] }
  ]
  t.notOk((await run(list, WAITS)).wasEarly)
  t.ok((await run(list)).wasEarly)

  const anywhere = [
    { path: '/quick' },
    { id: 'a', path: '/a?held&location=/b' },
    { path: '/b', refs: { '/path': 'a#/headers/location' } }
  ]
  for (const subs of [anywhere, anywhere, [{ path: '/quick' }, { path: '/a?held', atomicityGroup: 'g' }]]) {
    t.notOk((await run(subs, WAITS)).wasEarly)
  }
})

tap.test('only so many such paths are remembered', async (t) => {
  const run = await serve(await buildApp(t, { maxRequests: 2000, order: 'sequential' }))
  await run(paths('/a', '/b', ...Array.from({ length: 1000 }, (_, n) => `/each/${n}`)))
  t.ok((await run(paths('/quick', '/a?held', '/each/999'))).wasEarly)
  t.notOk((await run(paths('/quick', '/a?held', '/b'), WAITS)).wasEarly)
})

each('earlyResults: false keeps the answer whole, unless the client asks for a stream', async (t, build) => {
  const run = await serve(await build({ earlyResults: false }))
  await run(paths('/a'))
  const whole = await run(paths('/quick', '/a?held'), WAITS)
  t.strictSame([whole.wasEarly, whole.headers.has('totalduration')], [false, true])
  t.ok((await run(paths('/quick', '/a?held'), { accept: `${EARLY};stream=true` })).wasEarly)
})

each('small results leave before large ones, where there is no order to keep', async (t, build) => {
  const run = await serve(await build())
  const sized = paths(...[90_000, 2, 40_000, 1].map((size) => `/quick?size=${size}`))
  const order = async (...args) => (await run(...args)).frames.map((frame) => frame.index)
  await run(paths('/a'))
  t.strictSame(await order(sized), [1, 3, 2, 0])
  t.strictSame(await order([...sized, { path: '/a?held' }]), [1, 3, 2, 0, 4])
  t.strictSame(await order(sized, { query: '?order=sequential' }), [0, 1, 2, 3])
})

each('a hook that fails after it has read a stream gets every body again', async (t, build) => {
  t.capture(process, 'emitWarning')
  const app = await build()
  app.addHook('onSend', async (_request, _reply, payload) => {
    if (payload.pipe) throw new Error(`Cannot use ${(await payload.toArray()).length} chunks`)
  })
  const run = await serve(app)
  await run(paths('/a'))
  const { frames } = await run(paths('/quick?size=5000', '/a?held'), WAITS)
  t.strictSame(frames.map(({ length }) => length), [5000, '[1,2]'.length])
})

tap.test('early results are compressed as the whole answer is, and not held back for that', async (t) => {
  const cases = [
    [{}, 'gzip', 'gzip'],
    [{}, 'gzip, br', 'br'],
    [{}, 'deflate', 'deflate'],
    [{ encodings: ['gzip'] }, 'br, gzip', 'gzip'],
    [{}, 'identity', null],
    [{ global: false }, 'gzip', null],
    [undefined, 'gzip', null]
  ]
  for (const [options, accepted, expected] of cases) {
    const app = bareApp(t)
    if (options) await app.register(compress, options)
    const run = await serve(await app.register(multiplex))
    for (const subs of [paths('/quick?size=5000', '/a'), paths('/quick?size=5000', '/a?held')]) {
      const { headers, frames } = await run(subs, { 'accept-encoding': accepted })
      t.strictSame(
        [headers.get('content-encoding'), frames.length],
        [expected, 2],
        JSON.stringify([options, accepted])
      )
    }
  }
})

tap.test(
  "early results pass the app's hooks, and a coding that we lack gives way to one that the client takes",
  async (t) => {
    const app = bareApp(t)
    const warnings = t.capture(process, 'emitWarning')
    let seenBytes = 0
    app.addHook('onRoute', (route) => {
      if (route.url !== '/multiplex') return
      route.onSend.push((_request, reply, payload, done) => {
        if (!payload.pipe) return done()
        reply.header('content-encoding', 'x-gzip')
        done(
          null,
          pipeline(payload, createGzip(), () => {})
        )
      })
    })
    await app.register(multiplex)
    app.addHook('onSend', async (_request, _reply, payload) => {
      if (!payload.pipe) return payload
      return pipeline(
        payload,
        new PassThrough({
          transform (chunk, _encoding, next) {
            seenBytes += chunk.length
            next(null, chunk)
          }
        }),
        () => {}
      )
    })
    const run = await serve(app)
    await run(paths('/a'))
    t.equal(
      (await run(paths('/quick', '/a?held'), { 'accept-encoding': 'x-gzip, br' })).headers.get('content-encoding'),
      'br'
    )
    t.ok(seenBytes > 0)
    t.equal((await run(paths('/quick', '/a?held'), { 'accept-encoding': 'x-gzip', ...WAITS })).frames.length, 2)
    t.strictSame(warnings.calls, [])
  }
)

tap.test(
  "compressed early results end with either side: a hook's stream that fails, or a client that leaves",
  async (t) => {
    const app = bareApp(t)
    await app.register(compress, { threshold: 0 })
    await app.register(multiplex)
    let hooked
    app.addHook('onSend', async (_request, _reply, payload) =>
      payload.pipe ? (hooked = payload.pipe(new PassThrough())) : payload
    )
    app.get('/', (request) => (request.query.held ? untilAborted(request) : 'quick'))
    const origin = await listen(app)
    const start = (signal) =>
      fetch(`${origin}/multiplex`, {
        method: 'POST',
        headers: { 'content-type': 'application/json', accept: EARLY },
        body: JSON.stringify(paths('/', '/?held=1')),
        signal
      })

    const failing = await start()
    t.equal(failing.headers.get('content-encoding'), 'gzip')
    hooked.destroy(new Error('The hook has failed'))
    await t.rejects(failing.text(), /terminated/)

    const controller = new AbortController()
    await start(controller.signal)
    t.notOk(hooked.destroyed)
    controller.abort()
    await t.resolves(until(() => hooked.destroyed))
  }
)

tap.test('an answer names its order, and shows that and its protocol to an origin that may read it', async (t) => {
  const app = await buildApp(t, { order: 'writes-before-reads' })
  await app.register(cors, { origin: 'http://page.test', exposedHeaders: ['x-total'] })
  t.has((await post(app, [], { headers: { origin: 'http://page.test' } })).headers, {
    'multiplex-order': 'writes-before-reads',
    'access-control-expose-headers': 'x-total, multiplex-order',
    'timing-allow-origin': 'http://page.test'
  })
  const { headers } = await post(app, [], { query: '?order=parallel' })
  t.strictSame([headers['multiplex-order'], headers['timing-allow-origin']], ['parallel', undefined])
})

each('a reply that is sent again in one piece exposes its order once', async (t, build) => {
  const app = await build()
  await app.register(cors, { origin: 'http://page.test' })
  app.addHook('onSend', async ({ multiplex }, _reply, payload) => (multiplex ? payload : `${payload}`))
  const run = await serve(app)
  const { frames, headers } = await run(paths('/quick?size=100000'), { origin: 'http://page.test' })
  t.strictSame([frames[0].statusCode, headers.get('access-control-expose-headers')], ['200', 'multiplex-order'])
})
