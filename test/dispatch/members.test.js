// The documented members of Node's request, response and socket, in a call and alone.
import { Writable } from 'node:stream'
import { text } from 'node:stream/consumers'
import { pipeline } from 'node:stream/promises'
import DataLoader from 'dataloader'
import multiplex from 'fastify-multiplex'
import { bareApp, batch, each, listen, outcomes, paths, send, sendBatch, signalOf, turn, until } from '../helpers.js'

const MEMBERS = {
  request: `aborted complete destroy headers headersDistinct httpVersion httpVersionMajor httpVersionMinor method
    rawHeaders rawTrailers setTimeout socket trailers trailersDistinct url pipe read readableEnded destroyed`,
  response: `addTrailers appendHeader chunkedEncoding closed connection cork destroy destroyed end finished
    flushHeaders getHeader getHeaderNames getHeaders getRawHeaderNames hasHeader headersSent pipe removeHeader req
    sendDate setHeader setHeaders setTimeout socket statusCode strictContentLength uncork writable writableCorked
    writableEnded writableFinished writableHighWaterMark writableLength writableNeedDrain writableObjectMode write
    writeContinue writeEarlyHints writeHead writeProcessing`,
  socket: `address allowHalfOpen bufferSize bytesRead bytesWritten closed connect connecting cork destroy destroyed
    destroySoon end isPaused localAddress localFamily localPort pause pending pipe read readable readableEnded
    readableHighWaterMark readableLength readyState ref remoteAddress remoteFamily remotePort resetAndDestroy resume
    server setEncoding setKeepAlive setNoDelay setTimeout uncork unpipe unref writable writableCorked writableEnded
    writableFinished writableHighWaterMark writableLength write`
}

async function aloneAndBatched (app, path) {
  const origin = await listen(app)
  const headers = { 'accept-language': 'sv' }
  const [result] = (await sendBatch(origin, paths(path), { headers })).json()
  return [JSON.parse(result.body), (await send(origin, { path, headers })).json()]
}

each('every member is there, with the type that it has alone', async (t, build) => {
  const app = await build()
  app.get('/', async (request, reply) => {
    const holders = { request: request.raw, response: reply.raw, socket: request.socket }
    return Object.entries(MEMBERS).flatMap(([of, names]) =>
      names.split(/\s+/).map((name) => `${of}.${name}: ${typeof holders[of][name]}`)
    )
  })
  const [batched, alone] = await aloneAndBatched(app, '/')
  t.strictSame(batched, alone)
  t.notMatch(alone.join(), /undefined/)
})

each('interim responses, corks and trailers do no harm, and their callbacks run', async (t, build) => {
  const app = await build()
  app.get('/', async ({ raw, socket }, reply) => {
    await new Promise((resolve) => reply.writeEarlyHints({ link: '</a.css>; rel=preload' }, resolve))
    await new Promise((resolve) => reply.raw.writeProcessing(resolve))
    reply.raw.writeContinue()
    const facts = [
      raw.headersDistinct['accept-language'],
      raw.trailers,
      raw.rawTrailers,
      socket.readyState,
      socket.isPaused(),
      socket.read()
    ]
    reply.hijack().raw.cork()
    reply.raw.flushHeaders()
    reply.raw.write(JSON.stringify([...facts, socket.server === app.server, reply.raw.headersSent]))
    reply.raw.uncork()
    reply.raw.addTrailers({ 'x-sum': '1' })
    reply.raw.end()
  })
  const [batched, alone] = await aloneAndBatched(app, '/')
  t.strictSame(batched, alone)
})

each('a socket that was destroyed reads as closed', async (t, build) => {
  const app = await build()
  let state
  app.get('/', ({ socket }) => {
    state = [socket.destroy().readyState, socket.closed]
  })
  await sendBatch(await listen(app), paths('/'))
  t.strictSame(state, ['closed', true])
})

const TIMEOUTS = {
  'on the response': (_request, reply) => {
    reply.raw.setTimeout(20, () => reply.send('timed out'))
  },
  'on the socket': ({ socket }, reply) => {
    reply.raw.on('timeout', () => {})
    socket.setTimeout(20, () => reply.send('timed out'))
  },
  'on the request, which nobody hears of': ({ raw }) => {
    raw.setTimeout(20, () => {})
  },
  'that is taken back': ({ socket }, reply) => {
    socket.setTimeout(5).setTimeout(0)
    setTimeout(() => reply.send('in time'), 30)
  },
  'that counts from the last write': (_request, reply) => {
    const { raw } = reply.hijack()
    let writes = 0
    const writer = setInterval(() => {
      raw.write('a')
      if (++writes === 12) clearInterval(writer)
    }, 10)
    raw.setTimeout(100, () => {
      clearInterval(writer)
      raw.end('b')
    })
  }
}

each('a timeout acts as it does alone', async (t, build) => {
  for (const [name, handler] of Object.entries(TIMEOUTS)) {
    const origin = await listen((await build()).get('/', handler))
    const [result] = (await sendBatch(origin, paths('/'))).json()
    t.equal(
      result.error ? 'broken' : result.body,
      await send(origin, { path: '/' }).then(
        ({ bytes }) => `${bytes}`,
        () => 'broken'
      ),
      name
    )
  }
})

each(
  "the server's connectionTimeout ends one silent call and runs its onTimeout, and the batch goes on",
  async (t, build) => {
    const app = await build({ order: 'sequential' }, { connectionTimeout: 150 })
    const timedOut = []
    app
      .get(
        '/silent',
        {
          onTimeout: async ({ url }) => {
            timedOut.push(url)
          }
        },
        () => {}
      )
      .get('/a', async () => 'a')
    const results = (await sendBatch(await listen(app), paths('/silent', '/a'))).json()
    t.strictSame(
      [results.map((result) => result.error ?? result.body), timedOut],
      [['FST_MULTIPLEX_RESPONSE_BROKEN', 'a'], ['/silent']]
    )
  }
)

each("the batch's own connection has its timeout again while the response is sent", async (t, build) => {
  const seen = []
  const onSend = async ({ socket }) => {
    seen.push(socket.timeout)
  }
  const app = await build({ routeOptions: { onSend } }, { connectionTimeout: 5000 })
  app.get('/', async ({ multiplex }) => seen.push(multiplex.parent.socket.timeout))
  await sendBatch(await listen(app), paths('/'))
  t.strictSame(seen, [0, 5000])
})

each('a socket that is destroyed twice closes once', async (t, build) => {
  const app = await build()
  let closes = 0
  app.get('/', ({ socket }) => {
    socket.on('close', () => closes++).destroy().destroy()
  })
  t.strictSame([outcomes(await batch(app, paths('/'))), closes], [['RESPONSE_BROKEN'], 1])
})

each('a request closes once, when its body has been read, and that does not abort its signal', async (t, build) => {
  const app = await build()
  let closes = 0
  const onRequest = async (request) => {
    signalOf(request)
    request.raw.on('close', () => closes++)
  }
  app.post('/', { onRequest }, async (request) => {
    await until(() => closes > 0)
    return signalOf(request).aborted
  })
  t.strictSame([(await batch(app, [{ method: 'POST', path: '/', body: 'a' }]))[0].body, closes], ['false', 1])
})

each('nor does a hook that is registered earlier, and that reads the body', async (t, _build, dispatch) => {
  const app = bareApp(t).addHook('onRequest', async (request) => {
    if (request.url === '/') await Promise.all([signalOf(request), text(request.raw)]).then(turn)
  })
  await app.register(multiplex, { dispatch })
  app.post('/', async (request) => signalOf(request).aborted)
  t.equal((await batch(app, [{ method: 'POST', path: '/' }]))[0].body, 'false')
})

each('the bodies of a batch arrive in one turn, so a DataLoader makes one query for them', async (t, build) => {
  // On a busy machine, a turn of 100 ms would part them.
  t.capture(performance, 'now', () => 0)
  const ids = Array.from({ length: 30 }, (_, id) => `${id}`)
  // With an id header, the plugin calls light-my-request itself.
  for (const options of [{}, { requestIdHeader: 'x-request-id' }]) {
    const app = await build({}, options)
    const queries = []
    const loader = new DataLoader(async (keys) => {
      queries.push(keys.length)
      return keys
    })
    app.post('/find', ({ body }) => loader.load(body.id))
    app.get('/ids', async () => ids.map((id) => `other ${id}`))
    const results = await batch(
      app,
      ids.map((id) => ({ method: 'POST', path: '/find', body: { id } }))
    )
    t.strictSame([results.map((result) => result.body), queries], [ids, [30]])
    await batch(app, [
      { id: 'ids', path: '/ids' },
      { forEach: 'ids#/body', method: 'POST', path: '/find', body: {}, refs: { '/body/id': '#' } }
    ])
    t.strictSame(queries, [30, 30], 'also for the calls of a forEach')
  }
})

const READERS = {
  'to its end': text,
  'to its end, and destroyed': async (raw) => `${await text(raw)} ${raw.destroy() === raw}`,
  'in a loop that is left': async (raw) => {
    for await (const chunk of raw) if (chunk.length > 0) return `${chunk}`
  },
  'into a stream that fails': (raw) => {
    const failing = new Writable({ write: (_chunk, _encoding, done) => done(new Error('full')) })
    return pipeline(raw, failing).catch((error) => error.message)
  },
  'not at all, and destroyed': (raw) => {
    raw.destroy()
  }
}

each('a body that the handler reads itself acts as it does alone', async (t, build) => {
  const call = { method: 'POST', path: '/', headers: { 'content-type': 'x/y' }, body: 'hello' }
  for (const [name, read] of Object.entries(READERS)) {
    const app = (await build()).addContentTypeParser('x/y', (_request, _payload, done) => done(null))
    app.post('/', async ({ raw }) => {
      const answer = await read(raw)
      await turn()
      return answer
    })
    const origin = await listen(app)
    const [result] = (await sendBatch(origin, [call])).json()
    t.equal(
      result.error ? 'broken' : result.body,
      await send(origin, call).then(
        ({ bytes }) => `${bytes}`,
        () => 'broken'
      ),
      name
    )
  }
})

each('writeHead with a list replaces what was set before', async (t, build) => {
  const app = await build()
  app.get('/', (_request, reply) => {
    reply.hijack().raw.setHeader('x-a', 'old').writeHead(200, ['x-a', 'new']).end()
  })
  t.equal((await batch(app, paths('/')))[0].headers['x-a'], 'new')
})

each('rawHeaders has a pair for each value, as alone', async (t, build) => {
  const app = await build()
  app.get('/', async ({ raw }) =>
    raw.rawHeaders.filter((_value, at) => raw.rawHeaders[at - 1] === 'set-cookie').join()
  )
  const [origin, headers] = [await listen(app), { 'set-cookie': ['a=1', 'b=2'] }]
  const [result] = (await sendBatch(origin, paths('/'), { headers })).json()
  t.strictSame([result.body, `${(await send(origin, { path: '/', headers })).bytes}`], ['a=1,b=2', 'a=1,b=2'])
})
