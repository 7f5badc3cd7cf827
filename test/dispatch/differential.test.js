import assert from 'node:assert/strict'
import { Readable } from 'node:stream'
import fc from 'fast-check'
import { addEcho, bytesOf, each, listen, post, send, sendBatch } from '../helpers.js'

const SEED = 20261220
const pieces = (...list) => fc.array(fc.constantFrom(...list), { maxLength: 6 }).map((parts) => parts.join(''))

const path = fc
  .tuple(
    fc.constantFrom(
      '/echo/',
      '/echo/',
      '/echo',
      '/json',
      '/param/',
      '/status/204',
      '/status/304',
      '/status/302',
      '/status/500',
      '/bytes',
      '/stream',
      '/'
    ),
    fc.oneof(
      fc.constant(''),
      pieces(
        'a',
        '/',
        '.',
        '..',
        '%2e',
        '%2F',
        '%',
        '%zz',
        ' ',
        'é',
        '😀',
        '\\',
        ';',
        '{',
        '^',
        '|',
        "'",
        '"',
        '#',
        '\t',
        ':',
        '@'
      )
    ),
    fc.oneof(
      fc.constant(''),
      pieces('a', '=', '&', '+', ' ', '%20', 'é', "'", '?', '/../', '[]').map((query) => `?${query}`)
    )
  )
  .map((parts) => parts.join(''))

const call = fc.record({
  method: fc.constantFrom('GET', 'HEAD', 'POST', 'PUT', 'PATCH', 'DELETE', 'OPTIONS'),
  path,
  queryParams: fc.dictionary(
    fc.string({ maxLength: 3 }),
    fc.oneof(fc.string({ unit: 'grapheme', maxLength: 3 }), fc.integer(), fc.boolean()),
    { maxKeys: 2 }
  ),
  headers: fc.dictionary(
    fc.constantFrom('accept', 'Authorization', 'if-match', 'x-api-key'),
    pieces('a', ' ', '\t', ',', '"', '~'),
    { maxKeys: 3 }
  ),
  type: fc.constantFrom('application/json', 'text/plain', 'application/octet-stream', 'nonsense'),
  body: fc.option(fc.oneof(fc.string({ unit: 'grapheme' }), fc.jsonValue({ maxDepth: 3 }), fc.uint8Array()))
})

function addRoutes (app) {
  addEcho(app)
  app.addHook('onRequest', async ({ headers }) => {
    delete headers.connection
    // Clients differ on whether they announce an empty body.
    if (headers['content-length'] === '0') delete headers['content-length']
  })
  app.addHook('preSerialization', async (_request, _reply, data) =>
    data.headers ? { ...data, headers: Object.entries(data.headers).sort() } : data
  )
  app.all('/json', async (request) => [request.body])
  app.all('/param/:value', async (request) => request.params)
  app.all('/status/:code(^\\d{3}$)', async (request, reply) =>
    reply.code(Number(request.params.code)).header('x-list', ['a', 'b']).send('text')
  )
  app.all('/bytes', async () => Buffer.from([0, 255, 128]))
  app.all('/stream', async () => Readable.from(['a', Buffer.from([0xc3]), Buffer.from([0xa9])]))
}

/** What a client that is not batching would put on the wire. */
function directly ({ method, path, queryParams, headers, body }) {
  const url = new URL(`http://host${path}`)
  const query = [url.search.slice(1), String(new URLSearchParams(Object.entries(queryParams)))]
    .filter(Boolean)
    .join('&')
  const bytes =
    body === null
      ? undefined
      : Buffer.from(typeof body === 'string' || body instanceof Uint8Array ? body : JSON.stringify(body))
  return {
    method,
    path: url.pathname + (query && `?${query}`),
    headers: bytes ? { ...headers, 'content-length': bytes.length } : headers,
    body: bytes
  }
}

const mayBeRefused = (path) => /\t|^\/\/|^[^?#]*(\\|\/(\.|%2e){1,2} *([/?#]|$))/.test(path)

each('a batched call gets the status, headers and bytes of a direct one', async (t, build) => {
  const app = await build()
  addRoutes(app)
  const origin = await listen(app)
  let compared = 0
  await fc.assert(
    fc.asyncProperty(fc.array(call, { minLength: 1, maxLength: 8 }), async (generated) => {
      const calls = generated.map(({ type, ...call }) =>
        call.body === null ? call : { ...call, headers: { ...call.headers, 'content-type': type } }
      )
      const subs = calls.map((call) =>
        call.body instanceof Uint8Array
          ? { ...call, body: Buffer.from(call.body).toString('base64'), bodyEncoding: 'base64' }
          : call
      )
      const results = (await sendBatch(origin, subs)).json()
      for (const [i, call] of calls.entries()) {
        if (results[i].error === 'FST_MULTIPLEX_INVALID_REQUEST' && mayBeRefused(call.path)) continue
        const direct = await send(origin, directly(call))
        const { date, connection, 'transfer-encoding': framing, ...headers } = direct.headers
        if (call.method !== 'HEAD') delete headers['content-length']
        assert.deepEqual(
          [Number(results[i].statusCode), results[i].headers, bytesOf(results[i])],
          [direct.status, headers, direct.bytes]
        )
        compared++
      }
    }),
    { seed: SEED, numRuns: 150 }
  )
  t.ok(compared > 400, `${compared} calls agreed`)
})

each('no JSON and no bytes make a batch fail with a 500, or hang', async (t, build) => {
  const app = await build({ odata: true, transaction: (run) => run({}) })
  addRoutes(app)
  const name = fc.constantFrom('a', 'b', 'g', '__proto__')
  const pointer = pieces(
    '/body',
    '/params',
    '/headers',
    '/path',
    '/queryParams',
    '/statusCode',
    '/0',
    '/-',
    '/__proto__',
    '/url',
    '~',
    '/'
  )
  const sometimes = (arbitrary) =>
    fc.oneof({ weight: 30, arbitrary }, { weight: 1, arbitrary: fc.jsonValue({ maxDepth: 2 }) })
  const shared = {
    method: sometimes(fc.constantFrom('get', 'POST')),
    body: fc.jsonValue({ maxDepth: 2 }),
    headers: sometimes(fc.dictionary(fc.constantFrom('content-type', 'accept'), fc.string())),
    id: sometimes(name),
    dependsOn: sometimes(fc.array(name, { maxLength: 1 })),
    atomicityGroup: sometimes(name)
  }
  const sub = fc.record(
    {
      ...shared,
      path: sometimes(path),
      refs: fc.dictionary(
        pointer,
        fc.tuple(name, pointer).map((parts) => parts.join('#')),
        { maxKeys: 1 }
      )
    },
    { requiredKeys: ['path'] }
  )
  const odata = fc.record(
    { ...shared, url: sometimes(fc.oneof(path, fc.constant('$a/x'))) },
    { requiredKeys: ['id', 'method', 'url'] }
  )
  const body = fc.oneof(
    fc.uint8Array().map(Buffer.from),
    fc.json(),
    fc.array(sub, { maxLength: 3 }),
    fc.record({ requests: fc.array(odata, { maxLength: 3 }) })
  )
  const statuses = new Set()
  await fc.assert(
    fc.asyncProperty(body, async (body) => {
      for (const url of ['/multiplex', '/$batch']) {
        const response = await post(app, body, { url })
        statuses.add(response.statusCode)
        const results = response.statusCode === 200 ? (response.json().responses ?? response.json()) : []
        assert.ok(
          response.statusCode < 500 &&
            results.every(
              (result) => !/BROKEN|TRANSACTION/.test(result.error) && !/undefined/.test(result.error ?? '')
            ),
          response.body
        )
      }
    }),
    { seed: SEED, numRuns: 1000, timeout: 5000 }
  )
  t.strictSame([...statuses].sort(), [200, 400])
})
