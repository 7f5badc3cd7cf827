import { gunzipSync } from 'node:zlib'
import compress from '@fastify/compress'
import multiplex from 'fastify-multiplex'
import tap from 'tap'
import { bareApp, batch, buildApp, each, gate, listen, paths, post } from '../helpers.js'

const FRAMES = 'application/vnd.multiplex.frames'

/** A reader written from docs/wire-format.md alone. */
function framesOf (bytes) {
  const frames = []
  for (let at = 0; at < bytes.length;) {
    const end = bytes.indexOf('\n', at)
    const { timeInMillis, ...head } = JSON.parse(bytes.subarray(at, end))
    at = end + 1 + (head.length ?? 0)
    frames.push({ ...head, bytes: bytes.subarray(end + 1, at) })
  }
  return frames
}

each('each body follows its line byte for byte, buffered or streamed', async (t, build) => {
  const app = await build({ order: 'sequential' })
  const bodies = ['{"a":"\\n"}\n{"totalDuration":0}\n', 'é€😀', 'lone \ud800', Buffer.from([0, 10, 255]), '', 'ÿ']
  app.get('/:n', async ({ params }, reply) => reply.header('x-name', 'é').send(bodies[params.n]))
  for (const accept of [FRAMES, `${FRAMES}; stream=true`]) {
    const frames = framesOf(
      (await post(app, paths(...bodies.map((_, n) => `/${n}`)), { headers: { accept } })).rawPayload
    )
    t.type(frames.pop().totalDuration, 'number')
    t.strictSame(
      frames.map((frame) => frame.bytes),
      bodies.map((body) => Buffer.from(body))
    )
    t.strictSame(frames[1], {
      index: 1,
      statusCode: '200',
      headers: { 'x-name': 'é', 'content-type': 'text/plain; charset=utf-8' },
      length: 9,
      bytes: Buffer.from('é€😀')
    })
  }
})

each('a forEach is one frame, whose bytes are the bodies of its elements', async (t, build) => {
  const app = await build()
  app.get('/list', async () => ['a', 'éé'])
  app.get('/text/:text', async (request) => request.params.text)
  const subs = [
    { id: 'list', path: '/list', omitBody: true },
    { id: 'each', forEach: 'list#/body', path: '/text/{t}', refs: { '/params/t': '#' } }
  ]
  const [list, all] = framesOf((await post(app, subs, { headers: { accept: FRAMES } })).rawPayload)
  t.match(list, { id: 'list', bodyOmitted: true, length: 0 })
  t.strictSame(
    all.results.map(({ index, id, requestPath, length }) => [index, id, requestPath, length]),
    [
      [0, undefined, '/text/a', 1],
      [1, undefined, '/text/%C3%A9%C3%A9', 4]
    ]
  )
  t.equal(`${all.bytes}`, 'aéé')
})

tap.test(
  'halves of a surrogate pair in neighbouring bodies stay apart, whether the bodies are joined or not',
  async (t) => {
    const app = await buildApp(t)
    const bodies = ['\ud83d', '\ude00\ud83d', `\ude00${'x'.repeat(63_998)}\ud83d`, '\ude00\ud83d', '\ude00']
    app.get('/list', async () => bodies.map((_, n) => n))
    app.get('/:n', async ({ params }) => bodies[params.n])
    const subs = [
      { id: 'list', path: '/list' },
      { forEach: 'list#/body', path: '/{n}', refs: { '/params/n': '#' } }
    ]
    for (const accept of [FRAMES, `${FRAMES};stream=true`]) {
      const [, all] = framesOf((await post(app, subs, { headers: { accept } })).rawPayload)
      t.ok(all.bytes.equals(Buffer.concat(bodies.map((body) => Buffer.from(body)))), accept)
    }
  }
)

tap.test('the form of the answer follows accept, and JSON is the default', async (t) => {
  const app = await buildApp(t)
  const cases = [
    ['*/*', 'application/json'],
    [`${FRAMES};q=0`, 'application/json'],
    [`${FRAMES};q=0.5, application/json`, 'application/json'],
    [`${FRAMES};q=oops`, 'application/json'],
    [`${FRAMES};q=0.5, application/x-ndjson`, 'application/x-ndjson'],
    [`application/json, ${FRAMES.toUpperCase()}`, `${FRAMES}+octet-stream`],
    [`${FRAMES}+octet-stream`, `${FRAMES}+octet-stream`],
    [`${FRAMES};stream=true, application/x-ndjson`, FRAMES]
  ]
  for (const [accept, type] of cases) {
    t.equal((await post(app, [], { headers: { accept } })).headers['content-type'].split(';')[0], type, accept)
  }
})

tap.test(
  'on Lambda, which would turn them into text, frames go only to a client that takes nothing else',
  async (t) => {
    const app = await bareApp(t).decorateRequest('awsLambda', null).register(multiplex)
    t.match(
      (await post(app, [], { headers: { accept: `${FRAMES}, application/json;q=0.1` } })).headers['content-type'],
      /json/
    )
    t.match((await post(app, [], { headers: { accept: FRAMES } })).headers['content-type'], /frames/)
  }
)

tap.test('@fastify/compress compresses buffered frames, and does not hold streamed ones back', async (t) => {
  const app = await bareApp(t).register(compress).register(multiplex)
  const release = gate()
  app.get('/text', async () => 'x'.repeat(5000))
  app.get('/slow', async () => {
    await release
    return ''
  })
  const whole = await post(app, paths('/text'), { headers: { accept: FRAMES, 'accept-encoding': 'gzip' } })
  t.equal(framesOf(gunzipSync(whole.rawPayload))[0].length, 5000)

  const headers = { accept: `${FRAMES};stream=true`, 'content-type': 'application/json' }
  const streamed = await fetch(`${await listen(app)}/multiplex`, {
    method: 'POST',
    headers,
    body: JSON.stringify(paths('/slow', '/text'))
  })
  t.match(`${Buffer.from((await streamed.body.getReader().read()).value)}`, /^{"index":1/)
  release.open()
})

const LARGE_BODIES = [
  'a'.repeat(63_900),
  'é😀'.repeat(50_000),
  '',
  Buffer.alloc(70_000, 255),
  'ends \ud83d',
  'b'.repeat(200_000)
]

/** Asks a listening app for the large bodies, and checks that they arrive whole. */
async function fetchLarge (t, app, encoding = 'identity') {
  app.get('/:n', async ({ params }) => LARGE_BODIES[params.n])
  const headers = { accept: FRAMES, 'accept-encoding': encoding, 'content-type': 'application/json' }
  const body = JSON.stringify(paths(...LARGE_BODIES.map((_, n) => `/${n}`)))
  const response = await fetch(`${await listen(app)}/multiplex`, { method: 'POST', headers, body })
  const bytes = Buffer.from(await response.arrayBuffer())
  const frames = framesOf(bytes)
  t.type(frames.pop().totalDuration, 'number')
  t.strictSame(
    frames.map((frame, n) => frame.bytes.equals(Buffer.from(LARGE_BODIES[n]))),
    LARGE_BODIES.map(() => true)
  )
  return { headers: response.headers, bytes }
}

each('a large answer arrives whole, with its length', async (t, build) => {
  const { headers, bytes } = await fetchLarge(t, await build())
  t.equal(headers.get('content-length'), `${bytes.length}`)
})

tap.test('a large answer is compressed too', async (t) => {
  const { headers } = await fetchLarge(t, await bareApp(t).register(compress).register(multiplex), 'gzip')
  t.equal(headers.get('content-encoding'), 'gzip')
})

tap.test('hooks get frames as bytes, and what they return is sent', async (t) => {
  const app = await buildApp(t)
  const seen = []
  app.addHook('onSend', async (request, _reply, payload) => {
    if (!request.routeOptions.config.multiplexBatch) return payload
    seen.push(Buffer.isBuffer(payload) ? 'buffer' : 'stream')
    const bytes = Buffer.isBuffer(payload) ? payload : Buffer.concat(await payload.toArray())
    return Buffer.concat([bytes.subarray(0, -'}\n'.length), Buffer.from(',"signed":true}\n')])
  })
  t.equal(framesOf((await fetchLarge(t, app)).bytes).at(-1).signed, true)
  await post(app, paths('/2'), { headers: { accept: FRAMES } })
  t.strictSame(seen, ['stream', 'buffer'])
})

each('a 404 is unrouted only when no route and no middleware had the call', async (t, build) => {
  const app = await build()
  app.addHook('onRequest', async ({ url }, reply) => {
    if (url === '/middleware') return reply.code(404).send()
    if (url === '/locked') return reply.code(401).send()
  })
  app.get('/own', async (_request, reply) => reply.code(404).send())
  app.post('/passes', async (_request, reply) => reply.callNotFound())
  const writes = ['/missing', '/own', '/passes', '/middleware'].map((path) => ({ method: 'POST', path }))
  const results = await batch(app, [...paths('/missing', '/own', '/locked'), ...writes])
  t.strictSame(
    results.map((result) => result.unrouted),
    [true, undefined, undefined, true, true, undefined, undefined]
  )
  t.equal((await app.inject('/missing')).statusCode, 404)
})
