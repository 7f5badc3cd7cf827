// Whatever code of the app meets a call first, it sees what it sees alone.
import multiplex from 'fastify-multiplex'
import tap from 'tap'
import { bareApp, batch, each, isRecentFastify, listen, outcomes, paths, send, sendBatch } from '../helpers.js'

const routerOptions = (options) => (isRecentFastify ? { routerOptions: options } : options)
const strategy = (deriveConstraint) => ({ name: 'tenant', storage: () => new Map(), validate () {}, deriveConstraint })
const addRoute = (app, options = {}) => app.get('/a', options, async () => 'a')

function withTenants (look) {
  const derive = (raw, _context, done) =>
    setImmediate(() => {
      look(raw)
      done(null, 'a')
    })
  return routerOptions({ constraints: { tenant: strategy(derive) } })
}

/** Each makes an app in which `look` is given the raw request before the guard has it. */
const APPS = {
  'a genReqId option': { usesInject: true, server: (look) => ({ genReqId: (raw) => `${look(raw)}` }) },
  'a log serializer': {
    usesInject: true,
    server: (look) => ({ logger: { serializers: { req: ({ raw }) => look(raw) }, stream: { write () {} } } })
  },
  rewriteUrl: {
    server: (look) => ({
      rewriteUrl: (raw) => {
        look(raw)
        return raw.url
      }
    })
  },
  'a requestIdHeader': {
    server: () => ({ requestIdHeader: 'x-id' }),
    before: (app, look) =>
      app.setChildLoggerFactory((logger, _bindings, _options, raw) => {
        look(raw)
        return logger
      })
  },
  'an older hook': {
    before: (app, look) =>
      app.addHook('onRequest', async ({ raw }, reply) => {
        look(raw, reply.raw.socket)
      })
  },
  'an older scope with its own genReqId': {
    before: (app, look) =>
      app.register(async (scope) => {
        addRoute(scope.setGenReqId((raw) => `${look(raw)}`))
      }),
    after () {}
  },
  'a later scope with its own genReqId': {
    after: (app, look) =>
      app.register(async (scope) => {
        addRoute(scope).setGenReqId((raw) => `${look(raw)}`)
      })
  },
  'a constraint': {
    server: withTenants,
    after: (app) => addRoute(app, { constraints: { tenant: 'a' } })
  },
  'a constraint on a route that an older scope adds later': {
    server: withTenants,
    before: (app) =>
      app.register(async (scope) => {
        app.decorate('older', scope)
      }),
    after: (app) => addRoute(app.older, { constraints: { tenant: 'a' } })
  },
  'a version strategy of its own, for a constraint that a hook adds': {
    server: (look) =>
      routerOptions({
        constraints: {
          version: {
            ...strategy((raw) => {
              look(raw)
              return 'a'
            }),
            name: 'version'
          }
        }
      }),
    after: (app) =>
      addRoute(
        app.addHook('onRoute', (route) => {
          route.constraints = { version: 'a' }
        })
      )
  }
}

for (const [name, { usesInject = false, server, before, after = (app) => addRoute(app) }] of Object.entries(APPS)) {
  each(`${name} sees the real connection and headers`, async (t, _build, dispatch) => {
    const seen = []
    const look = ({ url, headers, socket }, other = socket) =>
      url === '/a' &&
      seen.push([
        socket.remoteAddress,
        socket.localAddress,
        other.localPort,
        Object.keys(headers)
          .filter((name) => name !== 'connection')
          .sort()
      ])
    const app = bareApp(t, server?.(look))
    const injected = t.capture(app, 'inject', app.inject)
    await before?.(app, look)
    await app.register(multiplex, { dispatch })
    await after(app, look)
    const [origin, headers] = [await listen(app), { 'x-id': '7' }]
    await send(origin, { path: '/a', headers })
    t.strictSame(outcomes((await sendBatch(origin, paths('/a'), { headers })).json()), [200])
    t.strictSame(seen, [seen[0], seen[0]])
    t.equal(
      injected.calls.length,
      usesInject && dispatch === 'inject' ? 1 : 0,
      'fastify.inject() is used wherever it can keep that'
    )
  })
}

tap.test('the routes are never printed once there are any, because that is slow', async (t) => {
  const app = await bareApp(t).register(multiplex)
  const printed = t.capture(addRoute(app), 'printRoutes')
  t.strictSame([outcomes(await batch(app, paths('/a'))), printed.calls], [[200], []])
})

tap.test('routes that are older than the plugin are printed once, and never merged, which is slower', async (t) => {
  const app = addRoute(bareApp(t))
  const printed = t.capture(app, 'printRoutes', app.printRoutes)
  await app.register(multiplex).register(multiplex, { prefix: '/v2' })
  t.strictSame(outcomes(await batch(app, paths('/a'))), [200])
  t.strictSame(printed.calls.map(({ args }) => args[0]?.method), ['GET'])
})

tap.test('an older route is noticed whatever its method, so that its constraints never see a ticket', async (t) => {
  for (const method of ['GET', 'PUT', 'MKCOL']) {
    const app = bareApp(t).addHttpMethod('MKCOL')
    app.route({ method, url: '/a', constraints: { version: '1.0.0' }, handler: async () => 'one' })
    await app.register(multiplex)
    const [result] = await batch(app, [{ method, path: '/a', headers: { 'accept-version': '1.x' } }])
    t.equal(result.body, 'one', method)
  }
})

each('a route that is chosen by its host or its version gets its calls', async (t, build) => {
  const app = await build()
  for (const version of ['1.0.0', '2.0.0']) app.get('/a', { constraints: { version } }, async () => version)
  app.get('/b', { constraints: { host: 'b.test' } }, async () => 'b')
  const results = await batch(app, [{ path: '/a', headers: { 'accept-version': '1.x' } }, { path: '/b' }], {
    headers: { host: 'b.test' }
  })
  t.strictSame(
    results.map((result) => result.body),
    ['1.0.0', 'b']
  )
})

each('frameworkErrors sees the headers of the call', async (t, build) => {
  const app = await build(
    {},
    {
      frameworkErrors: (_error, { headers }, reply) =>
        reply.code(400).send(`${headers.host} ${headers['accept-language']}`)
    }
  )
  app.get('/u/:id', async () => 'u')
  const [result] = await batch(app, paths('/u/%E0'), { headers: { host: 'b.test', 'accept-language': 'de' } })
  t.equal(result.body, 'b.test de')
})

each('an app that replaces the address and the headers keeps its excluded route', async (t, build) => {
  const app = await build(
    {},
    {
      rewriteUrl (raw) {
        Object.defineProperty(raw.socket, 'remoteAddress', { value: '127.0.0.9' })
        raw.headers = {
          host: 'a',
          'content-type': raw.headers['content-type'],
          'content-length': raw.headers['content-length']
        }
        return raw.url
      }
    }
  )
  app.post('/closed', { config: { multiplex: false } }, async () => t.fail('ran'))
  t.strictSame(outcomes(await batch(app, [{ method: 'POST', path: '/closed' }])), ['NOT_ALLOWED'])
})

tap.test('the header that carries the mark through inject() marks nothing when a client sends it', async (t) => {
  const app = await bareApp(t).register(multiplex)
  app.get('/a', async ({ multiplex, headers }) => [multiplex?.index, headers['x-multiplex-ticket']])
  const headers = { 'x-multiplex-ticket': '0' }
  const [direct, [result]] = await Promise.all([
    app.inject({ url: '/a', headers }),
    batch(app, paths('/a'), { headers })
  ])
  t.strictSame([direct.body, result.body], ['[null,"0"]', '[0,"0"]'])
})

each("the router's own answers are results", async (t, _build, dispatch) => {
  const frameworkErrors = (error, _request, reply) => reply.header('x-own', '1').send(error.code)
  const failing = routerOptions({
    constraints: { tenant: strategy(({ url }, _context, done) => done(url === '/fails' ? new Error('down') : null)) }
  })
  for (const [server, hasOlderHook] of [
    [{ frameworkErrors }],
    [{ frameworkErrors }, true],
    [{ frameworkErrors, ...failing }],
    [failing]
  ]) {
    const app = bareApp(t, server)
    if (hasOlderHook) app.addHook('onRequest', async () => {})
    await app.register(multiplex, { dispatch })
    app.post('/u/:id', async () => 'ran').post('/fails', async () => 'ran')
    if (server.routerOptions ?? server.constraints) addRoute(app, { constraints: { tenant: 'a' } })
    for (const path of ['/u/%E0', `/u/${'x'.repeat(200)}`, '/fails']) {
      const [{ statusCode, body }, [result]] = [
        await app.inject({ method: 'POST', path }),
        await batch(app, [{ method: 'POST', path }])
      ]
      t.strictSame([result.statusCode, result.body], [`${statusCode}`, body], path.slice(0, 10))
    }
  }
})

tap.test(
  "a call whose headers a wrapper of inject() drops reaches no handler, and the app's own inject() does",
  async (t) => {
    for (const delay of [(go) => go(), setImmediate]) {
      const app = await bareApp(t).register(multiplex)
      app
        .post('/closed', { config: { multiplex: false } }, async () => t.fail('ran'))
        .get('/token', async () => 'token')
      const origin = await listen(app)
      const inject = app.inject.bind(app)
      const tokens = []
      app.inject = (options, done) =>
        delay(() => {
          inject('/token', (_error, { body }) => tokens.push(body))
          inject({ ...options, headers: { host: 'a' } }, done)
        })
      const [result] = (await sendBatch(origin, [{ method: 'POST', path: '/closed' }])).json()
      t.match(result, { statusCode: '403', body: /wrapper of inject/ })
      t.strictSame(tokens, ['token'])
    }
  }
)
