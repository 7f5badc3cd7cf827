// What the batch's own hooks do to it, and which of that reaches its calls.
import http from 'node:http'
import multiplex from 'fastify-multiplex'
import { addEcho, bareApp, batch, each, gate, json, listen, outcomes, paths, post, sendBatch } from '../helpers.js'

const isBatch = (request) => request.url === '/multiplex'
const PHASES = ['onRequest', 'preParsing', 'preValidation', 'preHandler']

function change (headers) {
  headers['x-added'] = '1'
  headers['x-changed'] = 'new'
  delete headers['x-deleted']
}
const given = { headers: { 'x-changed': 'old', 'x-deleted': 'old' } }
const seen = ([result]) => ['x-added', 'x-changed', 'x-deleted'].map((name) => json(result).headers[name])
const [UNCHANGED, CHANGED] = [
  [undefined, 'old', 'old'],
  ['1', 'new', undefined]
]

each(
  "an app-wide hook's changes to the headers stay with the batch, and those of routeOptions count",
  async (t, build) => {
    for (const phase of PHASES) {
      const everywhere = await build()
      everywhere.addHook(phase, async (request) => {
        if (isBatch(request)) change(request.headers)
      })
      addEcho(everywhere)
      t.strictSame(seen(await batch(everywhere, paths('/echo'), given)), UNCHANGED, phase)

      const own = await build({ routeOptions: { [phase]: [async (request) => change(request.headers)] } })
      own.addHook(phase, async (request) => {
        if (isBatch(request)) request.headers['x-open'] = '1'
      })
      addEcho(own)
      const results = await batch(own, paths('/echo'), given)
      t.strictSame([seen(results), json(results[0]).headers['x-open']], [CHANGED, undefined], phase)
    }
  }
)

each("rewriteUrl's changes stay with the batch, and those of a serverFactory count", async (t, build) => {
  const rewriteUrl = (raw) => {
    if (isBatch(raw)) change(raw.headers)
    return raw.url
  }
  const rewriting = await build({}, { rewriteUrl })
  addEcho(rewriting)
  const origin = await listen(rewriting)
  t.strictSame(seen(await batch(rewriting, paths('/echo'), given)), UNCHANGED)
  const results = (
    await sendBatch(origin, paths('/echo'), { headers: { ...given.headers, 'x-twice': ['a', 'b'] } })
  ).json()
  t.strictSame([seen(results), json(results[0]).headers['x-twice']], [UNCHANGED, 'a, b'])

  const serverFactory = (handler) =>
    http.createServer((raw, response) => {
      change(raw.headers)
      handler(raw, response)
    })
  for (const server of [{ serverFactory }, { serverFactory, rewriteUrl: (raw) => raw.url }]) {
    const app = await build({}, server)
    addEcho(app)
    t.strictSame(seen((await sendBatch(await listen(app), paths('/echo'), given)).json()), CHANGED)
  }
})

each('app-wide hooks read the items and cannot change them, and those of routeOptions can', async (t, build) => {
  const append = async (request) => {
    request.body = [...request.body, { path: '/echo/added' }]
  }
  const app = await build({
    routeOptions: {
      preValidation: append,
      preHandler: async ({ body }) => {
        body[0].path += '/own'
      }
    }
  })
  const read = []
  for (const phase of ['preValidation', 'preHandler']) {
    app.addHook(phase, async (request) => {
      if (!isBatch(request)) return
      read.push(request.body.length)
      request.body[0].body.list[0].name = 'changed'
      request.body[0].unknown = true
      request.body = null
    })
  }
  addEcho(app)
  const body = '{"list":[{"name":"R&D"}],"id":9007199254740993}'
  const results = await batch(app, `[{"method":"POST","path":"/echo","body":${body}}]`)
  t.strictSame(
    [results.map((result) => json(result).url), json(results[0]).text, read],
    [['/echo/own', '/echo/added'], body, [1, 2]]
  )
})

each('what a hook in routeOptions makes of the items is validated', async (t, build) => {
  const app = await build({
    routeOptions: {
      preValidation: async ({ body }) => {
        body.push({})
      }
    }
  })
  t.match((await post(app, [])).json(), { statusCode: 400, message: /"path" is required/ })
})

each('the batch route keeps a logger factory of its own', async (t, build) => {
  const made = []
  const childLoggerFactory = (logger, _bindings, _options, raw) => {
    made.push(raw.url)
    return logger
  }
  t.strictSame(
    [outcomes(await batch(await build({ routeOptions: { childLoggerFactory } }), paths('/a'))), made],
    [[404], ['/multiplex']]
  )
})

each(
  'a hook gets its copy of the items when it asks, with plain numbers and numeric keys as they came',
  async (t, build) => {
    const app = await build()
    const late = gate()
    app.addHook('onResponse', async (request) => {
      if (isBatch(request)) late.open([request.body, request.body])
    })
    addEcho(app)
    const body = '{"999":{"__proto__":1,"7":[2]},"id":9007199254740993}'
    await batch(app, `[{"method":"POST","path":"/echo","body":${body}}]`)
    const [first, second] = await late
    t.strictSame([JSON.stringify(first[0].body), first === second], [JSON.stringify(JSON.parse(body)), true])
  }
)

each('an onRoute hook may give the batch route a logger factory', async (t, _build, dispatch) => {
  const app = bareApp(t)
  const made = []
  app.addHook('onRoute', (route) => {
    route.childLoggerFactory = (logger, _bindings, _options, raw) => {
      made.push(raw.url)
      return logger
    }
  })
  await app.register(multiplex, { dispatch })
  t.strictSame(
    [
      outcomes(
        await batch(
          app.get('/a', async () => 'a'),
          paths('/a')
        )
      ),
      made
    ],
    [[200], ['/multiplex', '/a']]
  )
})

each(
  'an error handler that is set after the plugin answers for the batch too, and runs once',
  async (t, _build, dispatch) => {
    const rethrowing = {
      errorHandler: async (error) => {
        throw error
      }
    }
    for (const [place, routeOptions] of [['before'], ['after'], ['after', rethrowing]]) {
      const app = bareApp(t)
      let handled = 0
      const setHandler = () =>
        app.setErrorHandler(async (error, request, reply) => {
          handled++
          if (request.query.again) throw error
          return reply.code(500).send({ problem: 'masked' })
        })
      if (place === 'before') setHandler()
      await app.register(multiplex, { dispatch, routeOptions })
      if (place === 'after') setHandler()
      app.addHook('onRequest', async () => {
        throw new Error('db.internal:5432')
      })
      t.strictSame((await post(app, [])).json(), { problem: 'masked' }, place)
      await post(app, [], { query: '?again=1' })
      t.equal(handled, 2)
    }
  }
)

each("the app's own server-timing stays", async (t, build) => {
  const app = await build()
  app.addHook('onRequest', async (_request, reply) => {
    reply.header('server-timing', 'auth;dur=3')
  })
  t.match((await post(app, [])).headers['server-timing'], /^auth;dur=3, multiplex;dur=\d+$/)
})
