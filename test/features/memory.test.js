// `maxHeldBytes`, over real sockets. The clock is moved by hand wherever a reader has to be silent for long.
import { execFileSync } from 'node:child_process'
import { once } from 'node:events'
import http2 from 'node:http2'
import net from 'node:net'
import { Readable } from 'node:stream'
import multiplex from 'fastify-multiplex'
import tap from 'tap'
import { usableBytes } from '../../dist/lib/server/features/memory/limits.js'
import { PIECE_SIZE, slicesOf } from '../../dist/lib/server/formats/parts.js'
import {
  bareApp,
  batch,
  buildApp,
  each,
  gate,
  json,
  listen,
  logTo,
  outcomes,
  paths,
  post,
  sendBatch,
  startBatch,
  turn,
  until
} from '../helpers.js'

const MB = 2 ** 20
const FRAMES = 'application/vnd.multiplex.frames'
const LARGE = paths(...Array(15).fill('/megabyte'))

/** Returns a function that moves the clock on. */
function movableClock (t) {
  const now = performance.now.bind(performance)
  let ahead = 0
  t.intercept(performance, 'now', { value: () => now() + ahead, configurable: true })
  return (ms) => {
    ahead += ms
  }
}

/** Moves the clock on until the batches that wait for room have given up. */
async function outwait (pass, responses) {
  const timer = setInterval(pass, 30, 5000)
  return responses.finally(() => clearInterval(timer))
}

/** `app.answers` has the raw response of each batch, and `app.release` ends the calls to `/held`. */
function addRoutes (app) {
  app.decorate('answers', []).decorate('release', gate()).decorate('held', [])
  app.addHook('onSend', async ({ multiplex }, reply) => {
    if (!multiplex) app.answers.push(reply.raw)
  })
  app.get('/megabyte', async () => 'x'.repeat(MB)).all('/ok', async () => 'ok')
  return app.get('/held', async () => {
    app.held.push(1)
    await app.release
    return 'held'
  })
}

const requestText = (subs, accept) => {
  const body = JSON.stringify(subs)
  return 'POST /multiplex HTTP/1.1\r\nhost: a\r\ncontent-type: application/json\r\n' +
    `accept: ${accept}\r\ncontent-length: ${body.length}\r\n\r\n${body}`
}

/** A client that asks for much and reads nothing. Gives its socket and the server's response, once that is stuck. */
async function stall (t, app, origin, accept = FRAMES, before = '') {
  const count = app.answers.length
  const socket = net
    .connect(new URL(origin).port, '127.0.0.1')
    .on('error', () => {})
    .pause()
  t.teardown(() => socket.destroy())
  socket.write(before + requestText(LARGE, accept))
  let quiet = 0
  let written
  await until(() => {
    const now = app.answers[count]?.writableLength > 0 && app.answers[count].socket?.bytesWritten
    quiet = now !== false && now === written ? quiet + 1 : 0
    written = now
    return quiet > 500
  })
  return { socket, answer: app.answers[count] }
}

each('a batch that finds no room waits for its turn, unread, and one that fits passes it', async (t, build) => {
  const app = addRoutes(await build({ maxHeldBytes: 2 * MB }))
  const origin = await listen(app)
  const arrived = []
  app.server.on('request', (request) => arrived.push(request))
  const first = batch(app, Array(100).fill({ path: '/held' }))
  await until(() => app.held.length === 100)
  const waiting = [1, 2, 3].map(() => sendBatch(origin, Array(100).fill({ path: '/ok' })))
  const leave = startBatch(origin, Array(100).fill({ path: '/held' }))
  await until(() => arrived.length === 4)
  t.strictSame(outcomes(await batch(app, paths('/ok'))), [200])
  t.strictSame(
    arrived.map((request) => request.readableDidRead),
    Array(4).fill(false)
  )
  t.equal((await post(app, 'x'.repeat(2 * MB))).statusCode, 413, 'a body that is too long does not wait')
  leave()
  await until(() => arrived.some(({ socket }) => socket.destroyed))
  app.release.open()
  await first
  t.strictSame([(await Promise.all(waiting)).map(({ status }) => status), app.held.length], [[200, 200, 200], 100])
})

each('a batch that waits keeps its body, also when a hook listens to that', async (t, build) => {
  const app = addRoutes(await build({ maxHeldBytes: 2 * MB }, { connectionTimeout: 5000 }))
  const subs = Array(100).fill({ path: '/ok' })
  let heard
  app.addHook('onRequest', (request, _reply, done) => {
    if (request.headers['x-listen'] && !request.multiplex) {
      heard = ''
      request.raw.on('data', (chunk) => { heard += chunk })
    }
    done()
  })
  const origin = await listen(app)
  const first = batch(app, Array(100).fill({ path: '/held' }))
  await until(() => app.held.length === 100)
  const waiting = sendBatch(origin, subs, { headers: { 'x-listen': 'yes' } })
  await until(() => heard !== undefined)
  t.strictSame(outcomes(await batch(app, paths('/ok'))), [200])
  t.equal(heard, '', 'nothing is read while it waits')
  app.release.open()
  await first
  t.strictSame([outcomes((await waiting).json()), heard], [Array(100).fill(200), JSON.stringify(subs)])
})

each('after a wait, a later hook can read the body, whether or not it flowed before', async (t, _, dispatch) => {
  for (const flows of [false, true]) {
    const app = bareApp(t, { connectionTimeout: 5000 })
    const readWhole = (_request, _reply, payload, done) => {
      const chunks = []
      const read = () => {
        payload.on('data', (chunk) => chunks.push(chunk)).on('end', () => done(null, Readable.from(chunks)))
      }
      // A body that nobody has listened to must wait for a hook that is slow.
      if (flows) read()
      else setImmediate(read)
    }
    app.addHook('onRoute', (route) => route.preParsing?.push(readWhole))
    addRoutes(await app.register(multiplex, { dispatch, maxHeldBytes: 2 * MB }))
    const origin = await listen(app)
    const first = batch(app, Array(100).fill({ path: '/held' }))
    await until(() => app.held.length === 100)
    if (flows) app.server.prependListener('request', (request) => request.on('data', () => {}))
    const waiting = sendBatch(origin, Array(100).fill({ path: '/ok' }))
    await once(app.server, 'request')
    app.release.open()
    await first
    t.strictSame(outcomes((await waiting).json()), Array(100).fill(200))
  }
})

each('a body that is heavier than its length suggests waits again once it is read', async (t, build) => {
  const app = addRoutes(await build({ maxHeldBytes: 4 * MB }))
  const first = batch(app, paths('/held'))
  await until(() => app.held.length === 1)
  let done = 0
  const heavy = [1, 2].map(() =>
    batch(app, [{ method: 'POST', path: '/ok', body: Array(50_000).fill({}) }]).finally(() => done++)
  )
  await batch(app, paths('/ok'))
  await batch(app, paths('/ok'))
  t.equal(done, 0)
  app.release.open()
  t.strictSame([await first, ...(await Promise.all(heavy))].map(outcomes), [[200], [200], [200]])
})

each('a batch that has waited too long gets a 503 that nothing masks, and that is logged once', async (t, build) => {
  const lines = []
  const pass = movableClock(t)
  const app = addRoutes(
    await build(
      {
        maxHeldBytes: 4 * MB,
        odata: true,
        routeOptions: { errorHandler: (_error, _request, reply) => reply.send('masked') }
      },
      logTo(lines)
    )
  )
  const first = batch(app, [...LARGE.slice(0, 5), { path: '/held' }])
  await until(() => app.held.length === 1)
  const refusals = Promise.all([
    post(app, [{ method: 'POST', path: '/ok' }]),
    post(app, { requests: [] }, { url: '/$batch' })
  ])
  const [refused, odata] = await outwait(pass, refusals)
  t.match(
    [refused.statusCode, refused.headers['retry-after'], refused.json()],
    [503, '1', { code: 'FST_MULTIPLEX_BUSY', message: /Nothing ran/ }]
  )
  t.match(odata.json(), { error: { code: 'FST_MULTIPLEX_BUSY' } })
  app.release.open()
  t.strictSame(outcomes(await first), Array(6).fill(200), 'a batch that is alone may pass the limit')
  t.strictSame(outcomes(await batch(app, paths('/ok'))), [200])
  t.equal(lines.filter((line) => /maxHeldBytes/.test(line.msg)).length, 1)
})

each('calls that a hook adds to a batch are refused if they find no room', async (t, build) => {
  const preHandler = async ({ body }) => {
    if (body.length === 0) body.push(...Array(100).fill({ path: '/ok' }))
  }
  const app = addRoutes(await build({ maxHeldBytes: MB, routeOptions: { preHandler } }))
  const first = batch(app, paths('/held'))
  await until(() => app.held.length === 1)
  t.equal((await post(app, [])).statusCode, 503)
  app.release.open()
  await first
})

each('results that a client has read do not count, unless a reference still needs them', async (t, build) => {
  const app = addRoutes(await build({ maxHeldBytes: 4 * MB }))
  app.get('/list', async () => ['ok'])
  const later = { path: '/{name}', refs: { '/params/name': 'list#/body/0' }, dependsOn: ['held'] }
  const subs = [...LARGE.slice(0, 3), { id: 'list', path: '/list' }, { id: 'held', path: '/held' }, later]
  const headers = { 'content-type': 'application/json', accept: 'application/x-ndjson' }
  const response = await fetch(`${await listen(app)}/multiplex`, {
    method: 'POST',
    headers,
    body: JSON.stringify(subs)
  })
  let text = ''
  for await (const chunk of response.body) {
    text += Buffer.from(chunk)
    if (text.split('\n').length !== 5) continue
    t.strictSame(outcomes(await batch(app, LARGE.slice(0, 3))), [200, 200, 200])
    app.release.open()
  }
  t.match(text.slice(-400), /"requestPath":"\/ok","statusCode":"200"/)
})

tap.test('the usable memory leaves out the young generation, and keeps within a container', async (t) => {
  const usable = (heap, v8, container) => usableBytes(heap * MB, v8, container && container * MB) / MB
  t.strictSame(
    [usable(304, '11.3', 0), usable(320, '13.6'), usable(200, '13.6'), usable(4288, '13.6', 512)],
    [256, 128, 50, 256]
  )
  t.strictSame([usable(448, '14.1.146'), usable(352, '14.6.202'), usable(352, '14.10.1')], [256, 256, 256])
})

for (const accept of ['application/json', FRAMES, `${FRAMES};stream=true`]) {
  tap.test(`an answer that nobody reads is dropped to make room (${accept})`, async (t) => {
    const pass = movableClock(t)
    const app = addRoutes(await buildApp(t, { maxHeldBytes: 5 * MB }))
    const origin = await listen(app)
    const { answer } = await stall(t, app, origin, accept)
    const next = sendBatch(origin, paths('/ok'))
    await once(app.server, 'request')
    setTimeout(pass, 20, 1500)
    t.strictSame([(await next).status, answer.destroyed], [200, true])
  })
}

tap.test('only as many are dropped as it takes, and a reader that has come back before is given longer', async (t) => {
  const pass = movableClock(t)
  const app = addRoutes(await buildApp(t, { maxHeldBytes: 50 * MB, maxResponseBytes: 50 * MB }))
  const origin = await listen(app)
  const slow = await stall(t, app, origin)
  pass(1400)
  slow.socket.resume()
  await once(slow.answer, 'drain')
  slow.socket.pause()
  const older = await stall(t, app, origin)
  const newer = await stall(t, app, origin)
  pass(2000)
  const held = [slow, older, newer].reduce((sum, { answer }) => sum + 15 * MB - answer.socket.bytesWritten, 0)
  const justTooMany = Math.ceil((50 * MB - held) / MB) + 2
  t.equal((await sendBatch(origin, Array(justTooMany).fill({ path: '/megabyte' }))).status, 200)
  t.strictSame(
    [slow, older, newer].map(({ answer }) => answer.destroyed),
    [false, true, false]
  )
  slow.socket.resume()
  await once(slow.answer, 'finish')
})

tap.test(
  'an answer that is not read for the length of the timeout is dropped, also behind another on its connection',
  async (t) => {
    const pass = movableClock(t)
    const app = addRoutes(await buildApp(t))
    const origin = await listen(app)
    const connections = []
    app.server.on('connection', (socket) => connections.push(socket))
    await stall(t, app, origin)
    await stall(t, app, origin, FRAMES, 'GET /held HTTP/1.1\r\nhost: a\r\n\r\n')
    pass(30_000)
    await t.resolves(until(() => connections.every((socket) => socket.destroyed)))
  }
)

tap.test('over HTTP/2, only the stream that is not read is dropped', async (t) => {
  const pass = movableClock(t)
  const app = addRoutes(await bareApp(t, { http2: true }).register(multiplex, { maxHeldBytes: 5 * MB }))
  const session = http2.connect(await listen(app), { settings: { initialWindowSize: 1000 } })
  t.teardown(() => session.destroy())
  const send = (subs) =>
    session
      .request({ ':method': 'POST', ':path': '/multiplex', 'content-type': 'application/json', accept: FRAMES })
      .on('error', () => {})
      .end(JSON.stringify(subs))
  await once(send(LARGE), 'response')
  pass(2000)
  t.equal((await once(send(paths('/ok')).resume(), 'response'))[0][':status'], 200)
})

each(
  'a batch that is under way when memory runs out loses reads and lists, and never a small write',
  async (t, build) => {
    const app = addRoutes(await build({ maxHeldBytes: 2 * MB }))
    const [filled, done] = [gate(), gate()]
    app
      .get('/list', async () => Array(90).fill(1))
      .get('/most', async () => 'x'.repeat(1.2 * MB))
      .get('/stay', () => {
        filled.open()
        return done
      })
    const later = [{ path: '/megabyte' }, { forEach: 'list#/body', path: '/ok' }, { method: 'POST', path: '/ok' }].map(
      (sub) => ({ ...sub, dependsOn: ['held'] })
    )
    const squeezed = batch(app, [{ id: 'held', path: '/held' }, { id: 'list', path: '/list' }, ...later])
    await until(() => app.held.length === 1)
    const other = batch(app, paths('/most', '/stay'), { query: '?order=sequential' })
    await filled
    app.release.open()
    const results = (await squeezed).slice(2)
    t.match([outcomes(results), json(results[0]).message], [['RESPONSE_TOO_LARGE', 'BUSY', 200], /maxHeldBytes/])
    done.open('done')
    await other
  }
)

each(
  "calls that outlive their client stay counted until they end, and their batch's results do not",
  async (t, build) => {
    const app = addRoutes(await build({ maxHeldBytes: 1_900_000 }))
    const origin = await listen(app)
    const leaveBehind = async (subs) => {
      const count = app.held.length + subs.filter(({ path }) => path === '/held').length
      const connected = once(app.server, 'connection')
      const leave = startBatch(origin, subs)
      const [socket] = await connected
      await until(() => app.held.length === count)
      leave()
      await until(() => socket.closed)
    }
    const pass = movableClock(t)
    const status = async (count) => (await outwait(pass, post(app, Array(count).fill({ path: '/ok' })))).statusCode
    await leaveBehind(paths('/megabyte', '/held'))
    await until(async () => (await status(100)) === 200)
    await leaveBehind(Array(90).fill({ path: '/held' }))
    t.equal(await status(100), 503)
    app.release.open()
    await until(async () => (await status(100)) === 200)
  }
)

tap.test('a heap of 256 MB takes a chain of 10,000 references', async (t) => {
  const program = `
    const link = (i) => ({ id: \`\${i}\`, path: '/ok/{n}', refs: { '/params/n': \`\${i - 1}#/body\` } })
    const payload = Array.from({ length: 10_000 }, (_, i) => i === 0 ? { id: '0', path: '/ok/0' } : link(i))
    const headers = { a: '', b: '', c: '', d: '' }
    require('fastify')()
      .register(require('fastify-multiplex'), { maxRequests: 10_000 })
      .get('/ok/:n', async () => '1')
      .inject({ method: 'POST', url: '/multiplex', headers, payload })
      .then((response) => console.log(response.json()[9999]?.statusCode))`
  const args = ['--max-old-space-size=256', '-e', program]
  t.equal(execFileSync(process.execPath, args, { env: {}, encoding: 'utf8' }), '200\n')
})

tap.test('a batch that no heap could hold is refused as too large', async (t) => {
  const app = await buildApp(t, { maxRequests: 1e6, maxHeldBytes: MB, bodyLimit: 20 * MB })
  const headers = Object.fromEntries(Array.from({ length: 2000 }, (_, n) => [`x${n}`, '']))
  t.match((await post(app, Array(50_000).fill({ path: '' }), { headers })).json(), {
    statusCode: 413,
    message: /more memory/
  })
})

each('JSON that has no room to be one string comes in pieces, and is the same', async (t, build) => {
  const text = `${'\u0001"'.repeat(95_999)}a😀${'é'.repeat(300_000)}`
  const payloads = []
  for (const maxHeldBytes of [undefined, 2 * MB]) {
    const app = await build({
      maxHeldBytes,
      odata: true,
      routeOptions: {
        onSend: async (_request, _reply, payload) => {
          payloads.push(typeof payload)
        }
      }
    })
    app
      .get('/text', async () => text)
      .get('/bytes', async () => Buffer.alloc(400_000, 255))
      .get('/list', async () => [1])
    const subs = [
      { path: '/text' },
      { path: '/bytes' },
      { id: 'list', path: '/list' },
      { forEach: 'list#/body', path: '/text' }
    ]
    const lines = (await post(app, subs, { headers: { accept: 'application/x-ndjson' } })).body
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line))
    for (const [plain, bytes, , list] of [
      await batch(app, subs),
      lines.slice(0, -1).sort((a, b) => a.index - b.index)
    ]) {
      t.ok(
        plain.body === text &&
          list.results[0].body === text &&
          Buffer.from(bytes.body, 'base64').equals(Buffer.alloc(400_000, 255))
      )
    }
    const { responses } = await batch(
      app,
      { requests: [{ id: '1', method: 'get', url: '/text' }] },
      { url: '/$batch' }
    )
    t.ok(responses[0].body === text)
  }
  t.strictSame(payloads, ['object', 'string', 'string', 'object', 'object', 'object'])
})

each(
  'a write keeps its status and a small body when reads have filled the budget, and its status when its body is large',
  async (t, build) => {
    const app = await build({ maxResponseBytes: 10_000, order: 'sequential', transaction: (run) => run({}) })
    app.all('/:size', async ({ params }, reply) =>
      reply
        .code(201)
        .header('location', '/made')
        .send(JSON.stringify('x'.repeat(params.size)))
    )
    const write = (size, more) => ({ method: 'POST', path: `/${size}`, ...more })
    const [, small, large, read, dependent, member] = await batch(app, [
      { path: '/9998' },
      write(8000),
      write(9000, { id: 'large' }),
      { path: '/1' },
      write(1, { refs: { '/body': 'large#/body' } }),
      write(9000, { atomicityGroup: 'g' })
    ])
    t.strictSame(
      [small.statusCode, small.body.length, read.statusCode, dependent.statusCode],
      ['201', 8002, '502', '424']
    )
    t.match(
      [large, member],
      [
        { statusCode: '201', error: 'FST_MULTIPLEX_RESPONSE_TOO_LARGE', headers: { location: '/made' } },
        { statusCode: '502', body: /rolled back/ }
      ]
    )
    t.notMatch(large.body, /again|directly/)
  }
)

tap.test('a large answer gives other requests a turn, also when its reader takes every write at once', async (t) => {
  const app = await buildApp(t)
  app.get('/megabyte', async () => 'x'.repeat(1e6))
  let [inTurn, mostInTurn] = [0, 0]
  const count = ({ length }) => {
    if (inTurn === 0) {
      setImmediate(() => {
        inTurn = 0
      })
    }
    inTurn += length
    mostInTurn = Math.max(mostInTurn, inTurn)
  }
  app.addHook('onSend', async ({ multiplex }, { raw }) => {
    if (multiplex) return
    t.intercept(raw, 'write', {
      value: (chunk) => {
        count(chunk)
        return true
      }
    })
  })
  for (const accept of [FRAMES, 'application/x-ndjson']) {
    mostInTurn = 0
    await post(app, LARGE, { headers: { accept } })
    t.ok(mostInTurn > 0 && mostInTurn < 5e6, `${mostInTurn} of 15 MB in one turn, as ${accept}`)
  }
})

tap.test('a closed server leaves no timer to check on its readers', async (t) => {
  const app = await buildApp(t)
  const { setTimeout: start, clearTimeout: clear } = globalThis
  const [set, cleared] = [t.capture(globalThis, 'setTimeout', start), t.capture(globalThis, 'clearTimeout', clear)]
  await batch(app, [])
  await app.close()
  const timers = set().map(({ returned }) => returned)
  const released = cleared().map(({ args }) => args[0])
  t.ok(timers.length > 0)
  t.equal(timers.filter((timer) => !released.includes(timer)).length, 0)
})

tap.test('long ASCII is cut into pieces without a copy, and other text never within a character', async (t) => {
  for (const [text, type] of [
    ['x'.repeat(2 * PIECE_SIZE + 1), 'string'],
    [`x${'😀'.repeat(PIECE_SIZE / 2)}`, 'object']
  ]) {
    const pieces = [...slicesOf(text)]
    t.strictSame(
      pieces.map((piece) => typeof piece),
      [type, type, type]
    )
    t.ok(Buffer.concat(pieces.map((piece) => Buffer.from(piece))).equals(Buffer.from(text)))
  }
})

tap.test('a client that leaves before its batch is read holds no memory', async (t) => {
  const app = await buildApp(t, { maxHeldBytes: 100_000 })
  const [arrived, left] = [gate(), gate()]
  app
    .get('/ok', async () => 'ok')
    .addHook('onRequest', async ({ headers, socket, multiplex }) => {
      if (multiplex || !headers.leaves) return
      arrived.open()
      await once(socket, 'close')
      left.open()
    })
  const leave = startBatch(await listen(app), paths('/ok'), { headers: { leaves: '1' } })
  await arrived
  leave()
  await left
  await turn()
  t.strictSame(outcomes(await batch(app, paths('/ok'))), [200])
})
