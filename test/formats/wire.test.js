import { Readable } from 'node:stream'
import { addEcho, batch, bytesOf, each, json, outcomes, paths, post } from '../helpers.js'

each('a result has the documented fields, and the answer its headers', async (t, build) => {
  const app = await build()
  app.get('/cat', async () => ['lion', 'jaguar'])
  const response = await post(app, [
    { method: 'get', path: '/cat' },
    { id: 'x', path: 'cat' }
  ])
  const [first, second] = response.json()
  t.strictSame(
    { ...first, timeInMillis: 0 },
    {
      requestMethod: 'GET',
      requestPath: '/cat',
      statusCode: '200',
      body: '["lion","jaguar"]',
      headers: { 'content-type': 'application/json; charset=utf-8' },
      timeInMillis: 0
    }
  )
  t.ok(Number.isInteger(first.timeInMillis))
  t.has(second, { id: 'x', requestPath: 'cat', statusCode: '200' })
  t.match(response.headers, {
    'cache-control': /^no-store$/,
    totalduration: /^\d+$/,
    'server-timing': /^multiplex;dur=\d+$/
  })
  t.strictSame(await batch(app, []), [])
})

each('hooks, validation, serialisation, and the error and not-found handlers run for each', async (t, build) => {
  const app = await build()
  const finished = []
  app.addHook('onResponse', async (request) => {
    finished.push(request.url)
  })
  app.setErrorHandler((error, _request, reply) => reply.code(error.statusCode ?? 418).send({ mine: error.message }))
  app.setNotFoundHandler((_request, reply) => reply.code(404).send('nowhere'))
  app.get(
    '/hidden',
    { schema: { response: { 200: { type: 'object', properties: { a: { type: 'number' } } } } } },
    async () => ({ a: 1, secret: 2 })
  )
  app.get('/valid', { schema: { querystring: { type: 'object', required: ['n'] } } }, async () => 'fine')
  app.get('/throws', async () => {
    throw new Error('oops')
  })
  const results = await batch(app, paths('/hidden', '/valid', '/throws', '/missing'))
  t.strictSame(outcomes(results), [200, 400, 418, 404])
  t.strictSame(
    results.map((result) => result.body),
    ['{"a":1}', '{"mine":"querystring must have required property \'n\'"}', '{"mine":"oops"}', 'nowhere']
  )
  t.strictSame(finished.filter((url) => url !== '/multiplex').sort(), ['/hidden', '/missing', '/throws', '/valid'])
})

each('request bodies arrive byte for byte, with their default types', async (t, build) => {
  const app = await build()
  addEcho(app)
  const text = 'text/plain; charset=utf-8'
  const cases = [
    [{ body: 'héllo\r\n' }, 'héllo\r\n', text],
    [{ body: '' }, '', text],
    [{ body: 0 }, '0', 'application/json'],
    [{ body: false }, 'false', 'application/json'],
    [{ body: { a: [1, null] } }, '{"a":[1,null]}', 'application/json'],
    [{ body: '{ "a" : 1.0 }', headers: { 'Content-Type': 'application/json' } }, '{ "a" : 1.0 }', 'application/json'],
    [{ body: 'aGk=', bodyEncoding: 'base64' }, 'hi', 'application/octet-stream'],
    [{ body: 'aG\r\nk', bodyEncoding: 'base64' }, 'hi', 'application/octet-stream'],
    [
      {
        body: null,
        id: null,
        headers: null,
        queryParams: null,
        bodyEncoding: null,
        dependsOn: null,
        refs: null,
        atomicityGroup: null
      }
    ],
    [{ method: 'DELETE' }],
    [{ method: null }]
  ]
  const results = await batch(
    app,
    cases.map(([sub]) => ({ method: 'POST', path: '/echo', ...sub }))
  )
  t.strictSame(
    results.map(json).map((seen) => [seen.text, seen.headers['content-type']]),
    cases.map(([, body, type]) => [body, type])
  )
})

each('inline numbers keep every digit, and digits in strings are left alone', async (t, build) => {
  const app = await build()
  addEcho(app)
  const body =
    '{"id":9007199254740993,"list":[1e999,0.12345678901234567890,1234567890123456,null],' +
    '"s":"\\" 9007199254740993","__proto__":-9007199254740993}'
  const [result] = await batch(
    app,
    `[{"method":"POST","path":"/echo","queryParams":{"n":18446744073709551615},"body":${body}}]`
  )
  t.has(json(result), { text: body, url: '/echo?n=18446744073709551615' })
})

each('binary bodies come back as base64, and text as it was written', async (t, build) => {
  const app = await build()
  const bytes = Buffer.from(Array.from({ length: 256 }, (_, i) => i))
  const euro = Buffer.from('€')
  app.get('/bytes', async () => bytes)
  app.get('/bom', async () => Buffer.from('\ufeff{ "n": 9007199254740993 }'))
  app.get('/split', async () => Readable.from([euro.subarray(0, 1), euro.subarray(1)]))
  app.get('/surrogate', async () => 'a\ud800')
  app.get('/web', async () => new Response('from the web'))
  const [binary, ...texts] = await batch(app, paths('/bytes', '/bom', '/split', '/surrogate', '/web'))
  t.equal(binary.bodyEncoding, 'base64')
  t.strictSame(bytesOf(binary), bytes)
  t.strictSame(
    texts.map((result) => result.body),
    ['\ufeff{ "n": 9007199254740993 }', '€', 'a\ufffd', 'from the web']
  )
  t.notOk(texts.some((result) => 'bodyEncoding' in result))
})

each('HEAD, 204 and 304 have no body, and only HEAD keeps its length', async (t, build) => {
  const app = await build()
  app.get('/page', async (_request, reply) =>
    reply
      .headers({ 'X-List': ['a', 'b'], 'x-n': 5, 'x-pad': ' p\t', 'keep-alive': 'timeout=5', date: 'today' })
      .send('hello')
  )
  app.get('/raw/:status', (request, reply) => {
    reply.hijack().raw.writeHead(Number(request.params.status)).write('ignored')
    reply.raw.end('too')
  })
  const [get, head, ...empty] = await batch(app, [
    { path: '/page' },
    { method: 'HEAD', path: '/page' },
    ...paths('/raw/204', '/raw/304')
  ])
  const headers = { 'x-list': 'a, b', 'x-n': '5', 'x-pad': 'p', 'content-type': 'text/plain; charset=utf-8' }
  t.strictSame(get.headers, headers)
  t.strictSame([head.headers, head.body], [{ ...headers, 'content-length': '5' }, ''])
  t.strictSame(
    empty.map((result) => [result.statusCode, result.body]),
    [
      ['204', ''],
      ['304', '']
    ]
  )
})

each('paths are encoded as fetch does, and queryParams leave the given query alone', async (t, build) => {
  const app = await build()
  addEcho(app)
  const cases = [
    [{ path: 'echo/a b/é?q=ü x#part' }, '/echo/a%20b/%C3%A9?q=%C3%BC%20x'],
    [{ path: ' /echo/a.b/..c/%2F ' }, '/echo/a.b/..c/%2F'],
    [
      { path: '/echo?a=%20+&b&c=\\../', queryParams: { a: [1, true], 'k&': 'v=#' } },
      '/echo?a=%20+&b&c=\\../&a=1&a=true&k%26=v%3D%23'
    ],
    [{ path: '/echo', queryParams: { a: '' } }, '/echo?a='],
    [{ path: '/echo', queryParams: { a: [] } }, '/echo'],
    [{ path: '/echo/{unfilled}' }, '/echo/%7Bunfilled%7D']
  ]
  const results = await batch(
    app,
    cases.map(([sub]) => sub)
  )
  t.strictSame(
    results.map((result) => json(result).url),
    cases.map(([, url]) => url)
  )
})

each('a bad sub-request fails alone, with its cause', async (t, build) => {
  const app = await build()
  addEcho(app)
  const nested = (depth) => JSON.parse('['.repeat(depth) + ']'.repeat(depth))
  const cases = [
    ...['/x/../echo', '/x/%2e%2E/echo', '/x/.%2e/echo', '/./echo', '..', '/echo/x/.. ', '/echo/..?a'].map((path) => [
      { path },
      /dot segment/
    ]),
    ...['/x\\..\\echo', '/\\host/echo'].map((path) => [{ path }, /backslash/]),
    ...['http://127.0.0.1/echo', ' HTTPS://127.0.0.1', '//echo'].map((path) => [{ path }, /absolute URL/]),
    ...['/ec\tho', '/echo\n', '/echo?\0', '/echo\x7f'].map((path) => [{ path }, /control character/]),
    ...['FETCH', '', 'CONNECT', 'GET /'].map((method) => [{ method }, /method .* is not supported/]),
    ...[{ 'bad name': 'x' }, { accept: 'a\r\nx-admin: 1' }, { accept: '€' }, { '': '' }].map((headers) => [
      { headers },
      /character that HTTP does not allow/
    ]),
    [{ headers: { accept: 'x'.repeat(20_000) } }, /limit of 16384 bytes/],
    [{ path: `/echo?${'x'.repeat(20_000)}` }, /limit of 16384 bytes/],
    ...['a b', 'abcde', 'ab=', 'a=bc', 5].map((body) => [{ body, bodyEncoding: 'base64' }, /base64/]),
    [{ body: nested(257) }, /deeper than 256/]
  ]
  const results = await batch(
    app,
    [{ body: nested(256) }, ...cases.map(([sub]) => sub), {}].map((sub) => ({ method: 'POST', path: '/echo', ...sub }))
  )
  t.strictSame(outcomes(results), [200, ...cases.map(() => 'INVALID_REQUEST'), 200])
  cases.forEach(([, message], i) =>
    t.match(json(results[i + 1]), {
      statusCode: 400,
      code: 'FST_MULTIPLEX_INVALID_REQUEST',
      error: 'Bad Request',
      message
    })
  )
  const deep = `[{"method":"POST","path":"/echo","body":${'['.repeat(100_000)}9007199254740993${']'.repeat(100_000)}}]`
  t.strictSame(outcomes(await batch(app, deep)), ['INVALID_REQUEST'])
})

each("a method that the app adds later works, and so does the server's own header limit", async (t, build) => {
  const app = await build({}, { http: { maxHeaderSize: 40_000 } })
  app.addHttpMethod('PROPFIND')
  app.propfind('/dav', async () => 'found')
  t.strictSame(
    outcomes(await batch(app, [{ method: 'propfind', path: '/dav', headers: { accept: 'x'.repeat(20_000) } }])),
    [200]
  )
})

each('a __proto__ key is refused by its own route, not by the batch', async (t, build) => {
  const app = await build()
  app.post('/json', async () => 'fine')
  const results = await batch(
    app,
    '[{"method":"POST","path":"/json","body":{"__proto__":{"polluted":1}}},{"method":"POST","path":"/json","body":{}}]'
  )
  t.strictSame(outcomes(results), [400, 200])
  t.equal({}.polluted, undefined)
})
