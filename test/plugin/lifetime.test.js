import { once } from 'node:events'
import http from 'node:http'
import { connect } from 'node:net'
import { Readable } from 'node:stream'
import multiplex from 'fastify-multiplex'
import {
  bareApp,
  batch,
  deadline,
  each,
  gate,
  holdTimers,
  json,
  listen,
  logTo,
  outcomes,
  paths,
  post,
  sendBatch,
  signalOf,
  startBatch,
  turn,
  until,
  untilAborted
} from '../helpers.js'

function expireOnFirstCall (t, app) {
  const expire = deadline(t)
  app.addHook('onRequest', (request, _reply, done) => {
    if (request.multiplex) expire()
    done()
  })
}

each('a disconnect aborts what runs, closes its streams and starts nothing more', async (t, build) => {
  const app = await build({ concurrency: 3 })
  const [aborted, signals, closed] = [[], [], []]
  const source = new Readable({ read () {} })
  source.push('first')
  app.addHook('onRequestAbort', async (request) => {
    aborted.push(`${request.method} ${request.url}`)
  })
  app.all('/slow', (request) => {
    signals.push(signalOf(request))
    request.socket.on('close', () => closed.push(request.socket.destroyed))
    return untilAborted(request)
  })
  app.get('/stream', async () => source)
  app.get('/never', async () => t.fail('started after the disconnect'))
  const disconnect = startBatch(await listen(app), [
    ...paths('/stream', '/slow'),
    { method: 'POST', path: '/slow', body: 'x' },
    { path: '/never' }
  ])
  await until(() => signals.length === 2)
  for (let i = 0; i < 5; i++) await turn()
  t.strictSame(
    signals.map((signal) => signal.aborted),
    [false, false],
    'not while the client is there'
  )
  disconnect()
  await until(() => source.destroyed && aborted.length === 3)
  t.strictSame(aborted.sort(), ['GET /slow', 'GET /stream', 'POST /slow'])
  t.strictSame(
    [signals.map((signal) => signal.aborted), closed],
    [
      [true, true],
      [true, true]
    ]
  )
})

each("a client that leaves during the batch's own hooks starts nothing", async (t, build) => {
  const [entered, sent] = [gate(), gate()]
  const preHandler = async (_request, reply) => {
    entered.open()
    await once(reply.raw, 'close')
  }
  const app = await build({
    routeOptions: {
      preHandler,
      onSend: async (_request, _reply, payload) => {
        sent.open(payload)
      }
    }
  })
  app.get('/never', async () => t.fail('started after the disconnect'))
  const disconnect = startBatch(await listen(app), paths('/never'))
  await entered
  disconnect()
  t.strictSame(outcomes(JSON.parse(await sent)), ['NOT_RUN'])
})

each(
  'a handler that wakes after the deadline finds its signal aborted, and its stream is released',
  async (t, build) => {
    const app = await build()
    const release = gate()
    expireOnFirstCall(t, app)
    const source = new Readable({ read () {} })
    let aborted
    app.get('/late', async (request) => {
      await release
      aborted = signalOf(request).aborted
      return source
    })
    app.get('/raw', async (_request, reply) => {
      await release
      reply.hijack().raw.write('late')
      reply.raw.end()
    })
    t.strictSame(outcomes(await batch(app, paths('/late', '/raw'))), ['TIMEOUT', 'TIMEOUT'])
    release.open()
    await until(() => source.destroyed)
    t.equal(aborted, true)
  }
)

each('close() lets running sub-requests finish, starts no more, and frees the connection', async (t, build) => {
  const app = await build({ order: 'sequential' }, { forceCloseConnections: 'idle' })
  const [entered, release] = [gate(), gate()]
  app.get('/slow', async () => {
    entered.open()
    await release
    return 'done'
  })
  const answer = sendBatch(await listen(app), paths('/slow', '/slow'), { agent: new http.Agent({ keepAlive: true }) })
  await entered
  const closed = app.close()
  for (let i = 0; i < 5; i++) await turn()
  release.open()
  const response = await answer
  t.strictSame([outcomes(response.json()), response.headers.connection], [[200, 'NOT_RUN'], 'close'])
  await closed
})

each('close() aborts a sub-request that outlasts its grace, and does not hang', async (t, build) => {
  const app = await build({}, { pluginTimeout: 4000, forceCloseConnections: undefined })
  const entered = gate()
  app.get('/stuck', () => {
    entered.open()
  })
  const answer = sendBatch(await listen(app), paths('/stuck'))
  await entered
  await app.close()
  t.match(json((await answer).json()[0]), { code: 'FST_MULTIPLEX_TIMEOUT', message: /shutting down/ })
})

each('at close(), a write outlasts the grace of reads, unless Fastify cuts all connections', async (t, build) => {
  // `pluginTimeout` only sets the grace here. Fastify's own timer of that length could end a slow start.
  holdTimers(t, 200)
  for (const [forceCloseConnections, outcome] of [
    [undefined, 200],
    [true, 'TIMEOUT']
  ]) {
    const app = await build({}, { pluginTimeout: 200, forceCloseConnections })
    const [entered, events] = [gate(), []]
    app.get('/stuck', () => {
      entered.open()
    })
    app.post('/save', async () => {
      await until(() => !app.server.listening)
      events.push('saved')
      return 'saved'
    })
    app.addHook('onClose', async () => {
      events.push('onClose')
    })
    const response = sendBatch(await listen(app), [{ method: 'POST', path: '/save' }, { path: '/stuck' }])
    await entered
    await app.close()
    t.strictSame(outcomes((await response).json()), [outcome, 'TIMEOUT'])
    if (outcome === 200) t.strictSame(events, ['saved', 'onClose'])
  }
})

each('close() waits for a handler that its batch has left behind', async (t, build) => {
  const app = await build({}, { pluginTimeout: 0 })
  expireOnFirstCall(t, app)
  const release = gate()
  const events = []
  app.get('/slow', async () => {
    await release
    events.push('handler')
    return 'done'
  })
  app.addHook('onClose', async () => {
    events.push('onClose')
  })
  await batch(app, paths('/slow'))
  const closed = app.close()
  for (let i = 0; i < 20; i++) await turn()
  release.open()
  await closed
  t.strictSame(events, ['handler', 'onClose'])
})

each('a batch that reaches its handler while the server closes runs nothing', async (t, _build, dispatch) => {
  for (const pluginHearsFirst of [true, false]) {
    const app = bareApp(t)
    const [entered, closing, answered] = [gate(), gate(), gate()]
    const holdClose = () =>
      app.addHook('preClose', async () => {
        closing.open()
        await answered
      })
    if (!pluginHearsFirst) holdClose()
    await app.register(multiplex, {
      dispatch,
      routeOptions: {
        preHandler: async () => {
          entered.open()
          await closing
        }
      }
    })
    if (pluginHearsFirst) holdClose()
    app.get('/never', async () => t.fail('started during the shutdown'))
    const answer = batch(app, paths('/never'))
    await entered
    const closed = app.close()
    t.strictSame(outcomes(await answer), ['NOT_RUN'])
    answered.open()
    await closed
  }
})

each("a route's own 503 is not taken for a shutdown", async (t, build) => {
  const app = await build()
  app.get('/busy', async (_request, reply) => reply.code(503).header('connection', 'close').send('busy'))
  t.strictSame(outcomes(await batch(app, paths('/busy'))), [503])
})

each("each sub-request has an id of its own, and its log lines carry the batch's", async (t, _build, dispatch) => {
  for (const server of [{}, { requestIdHeader: 'X-Trace' }, { genReqId: (raw) => raw.headers['x-trace'] }]) {
    const lines = []
    const app = bareApp(t, { ...logTo(lines), ...server })
    const handler = async (request) => {
      request.log.info('in handler')
      return request.id
    }
    app.get('/older', handler)
    await app.register(multiplex, { dispatch })
    app.get('/newer', handler)
    const ids = (await batch(app, paths('/older', '/newer'), { headers: { 'x-trace': 'abc' } })).map(
      (result) => result.body
    )
    const batchId = lines[0].reqId
    t.equal(new Set([batchId, ...ids]).size, 3)
    const linked = (id) =>
      lines.filter((line) => line.reqId === id && line.batchId === batchId).map((line) => line.msg)
    t.strictSame(ids.map(linked), [
      ['in handler', 'request completed'],
      ['incoming request', 'in handler', 'request completed']
    ])
  }
})

each('an auth hook that answers after the abort still stops the handler', async (t, build) => {
  const app = await build()
  const release = gate()
  expireOnFirstCall(t, app)
  const events = []
  const refuse = async (_request, reply) => {
    await release
    reply.code(401).send()
    events.push('refused')
  }
  app.get('/guarded', { onRequest: refuse }, async () => events.push('handler'))
  app.get('/awaits', async (_request, reply) => {
    await release
    await reply.send('late')
    events.push('cleaned up')
  })
  t.strictSame(outcomes(await batch(app, paths('/guarded', '/awaits'))), ['TIMEOUT', 'TIMEOUT'])
  release.open()
  for (let i = 0; i < 5; i++) await turn()
  t.strictSame(events, ['refused', 'cleaned up'])
})

each('pipelined batches all stop when their client has gone', async (t, build) => {
  const app = await build({ order: 'sequential' })
  const signals = []
  let connection
  app.get('/slow', (request) => {
    connection = request.multiplex.parent.socket
    signals.push(signalOf(request))
    return untilAborted(request)
  })
  const body = JSON.stringify(paths('/slow', '/slow'))
  const head = `POST /multiplex HTTP/1.1\r\nhost: a\r\ncontent-type: application/json\r\ncontent-length: ${body.length}`
  const socket = connect(new URL(await listen(app)).port, '127.0.0.1')
  socket.write(`${head}\r\n\r\n${body}`.repeat(15))
  await until(() => signals.length === 15)
  t.ok(connection.listenerCount('close') < 10, 'they share one listener, so Node warns of no leak')
  socket.destroy()
  await until(() => signals.every((signal) => signal.aborted))
  for (let i = 0; i < 5; i++) await turn()
  t.equal(signals.length, 15)
})

each('an app may answer the batch itself while its calls run', async (t, build) => {
  let batchReply
  const app = await build({
    routeOptions: {
      preHandler: async (_request, reply) => {
        batchReply = reply
      }
    }
  })
  app.post('/shed', async () => {
    batchReply.code(503).send('overloaded')
    return 'ran'
  })
  const { statusCode, body, headers } = await post(app, [{ method: 'POST', path: '/shed' }])
  t.strictSame([statusCode, body, headers['multiplex-not-run']], [503, 'overloaded', undefined])
})

each("a hook after parsing hears the batch's request close, as it does on any other POST", async (t, build) => {
  for (const phase of ['preValidation', 'preHandler']) {
    const app = await build()
    const closed = []
    app.addHook(phase, async ({ raw, url }) => {
      raw.once('close', () => closed.push(url))
    })
    app.post('/plain', async () => 'ok')
    const origin = await listen(app)
    for (const path of ['/plain', '/multiplex']) await sendBatch(origin, [], { path })
    t.strictSame(closed, ['/plain', '/multiplex'], phase)
  }
})

each('a hook that listens to the body does not take it from the batch', async (t, build) => {
  const app = await build({}, { connectionTimeout: 5000 })
  let heard = ''
  app.addHook('onRequest', (request, _reply, done) => {
    if (request.multiplex === null) request.raw.on('data', (chunk) => { heard += chunk })
    done()
  })
  app.get('/dog', async () => 'Rex')
  const response = await sendBatch(await listen(app), paths('/dog'))
  t.strictSame([heard, response.json()[0]?.body], ['[{"path":"/dog"}]', 'Rex'])
})

each('a batch that reaches its handler while the server closes runs nothing', async (t, build) => {
  const app = await build({}, { return503OnClosing: false, forceCloseConnections: false })
  const [arrived, closing] = [gate(), gate()]
  app.addHook('preHandler', async () => {
    arrived.open()
    await closing
  })
  app.addHook('preClose', async () => closing.open()).post('/a', async () => t.fail('ran'))
  const response = sendBatch(await listen(app), [{ method: 'POST', path: '/a' }])
  await arrived
  await app.close()
  t.strictSame(outcomes((await response).json()), ['NOT_RUN'])
})
