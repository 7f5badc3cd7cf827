import t from 'tap'
import multiplex from 'fastify-multiplex'
import { addEcho, bareApp, batch, buildApp, json, outcomes, post } from '../helpers.js'

t.test('a malformed batch gets one error that names the index and field, and nothing runs', async (t) => {
  const app = await buildApp(t)
  let ran = 0
  app.get('/ok', async () => ++ran)
  const cases = [
    [{}, /index 1: "path" is required and must be a string/],
    [{ url: '/ok' }, /index 1: "url" is an unknown field/],
    [{ path: 5 }, /index 1: "path" must be a string/],
    [{ path: '/ok', dependOn: [] }, /index 1: "dependOn" is an unknown field.*dependsOn/],
    [{ path: '/ok', ['x'.repeat(500)]: 1 }, /"x{80}…" is an unknown field/],
    [{ path: '/ok', method: 1 }, /index 1: "method" must be a string$/],
    [{ path: '/ok', headers: { accept: 5 } }, /index 1: "headers" must be an object of strings; its entry "accept"/],
    [{ path: '/ok', headers: { 'a\nb': {} } }, /index 1: "headers"/],
    [{ path: '/ok', headers: [] }, /index 1: "headers"/],
    [{ path: '/ok', queryParams: { a: [[1]] } }, /index 1: "queryParams".*entry "a"/],
    [{ path: '/ok', bodyEncoding: 'hex' }, /index 1: "bodyEncoding" must be "base64"/],
    [{ path: '/ok', id: 'a#b' }, /index 1: "id" must be a string without "#"/],
    [{ path: '/ok', dependsOn: 'a' }, /index 1: "dependsOn" must be an array/],
    [null, /index 1 must be an object/],
    ['/ok', /index 1 must be an object/],
    [[], /index 1 must be an object/]
  ]
  for (const [sub, message] of cases) {
    const response = await post(app, [{ path: '/ok' }, sub])
    t.equal(response.statusCode, 400)
    t.match(response.json(), { statusCode: 400, code: 'FST_MULTIPLEX_INVALID_BATCH', error: 'Bad Request', message })
  }
  for (const body of ['{"path":"/ok"}', 'null', '5']) {
    t.match((await post(app, body)).json().message, /must be a JSON array/)
  }
  t.match((await post(app, [{ path: '/ok' }], { query: '?order=fast' })).json(), {
    statusCode: 400,
    message: /"order" must be one of parallel/
  })
  t.match(
    (await post(app, [{ path: '/ok' }], { query: '?onError=stop&onError=stop' })).json().message,
    /"onError" must be continue or stop/
  )
  t.equal(ran, 0)
  t.strictSame(outcomes(await batch(app, [{ path: '/ok' }], { query: '?cacheBuster=1' })), [200])
})

t.test('a byte-order mark, CRLF and a charset parameter are fine', async (t) => {
  const app = await buildApp(t)
  addEcho(app)
  const saved = '\ufeff[\r\n  {"method": "post", "path": "/echo", "body": "é"}\r\n]\r\n'
  const [result] = await batch(app, saved, { headers: { 'content-type': 'Application/JSON; charset=UTF-8' } })
  t.equal(json(result).text, 'é')
})

t.test('other encodings and broken JSON get a message that names the cause', async (t) => {
  const app = await buildApp(t)
  const text = '[{"path":"/é"}]'
  const cases = [
    [Buffer.from(`\ufeff${text}`, 'utf16le'), /UTF-16/],
    [Buffer.from(`\ufeff${text}`, 'utf16le').swap16(), /UTF-16/],
    [Buffer.from('[]', 'utf16le'), /UTF-16/],
    [Buffer.from('[]', 'utf16le').swap16(), /UTF-16/],
    [Buffer.from(text, 'latin1'), /not UTF-8.*code page/],
    ['', /the body is empty/],
    ['[{"path":"/"', /not valid JSON: .*position 12/],
    ['[{"body":"hunter2"},]', /not valid JSON: Unexpected token '\]'$/]
  ]
  for (const [body, message] of cases) {
    t.match((await post(app, body)).json(), { statusCode: 400, code: 'FST_MULTIPLEX_INVALID_BATCH', message })
  }
})

t.test('any other media type gets 415 and is told what to send', async (t) => {
  const app = await buildApp(t)
  for (const type of [
    'text/plain',
    'application/x-www-form-urlencoded',
    'text/plain; application/json',
    'application/jsonx',
    undefined
  ]) {
    const response = await post(app, [], { headers: { 'content-type': type } })
    t.match(response.json(), { statusCode: 415, message: /content-type: application\/json/ })
    t.match(response.json().message, type === undefined ? 'no content type' : `"${type}" is not supported`)
  }
})

t.test("the app's Ajv settings, parsers and serialisation hooks do not touch the batch", async (t) => {
  const app = bareApp(t, { ajv: { customOptions: { coerceTypes: 'array', removeAdditional: 'all' } } })
  app.removeAllContentTypeParsers()
  app.addHook('preSerialization', async (_request, _reply, data) => ({ data }))
  app.register(multiplex)
  addEcho(app)
  app.post('/unparsed', async () => 'never')
  const [echoed, unparsed] = await batch(app, [
    { method: 'POST', path: '/echo', body: 5 },
    { method: 'POST', path: '/unparsed', body: {} }
  ])
  t.has(json(echoed).data, { text: '5', headers: { 'content-type': 'application/json' } })
  t.equal(unparsed.statusCode, '415', 'and the batch parser does not leak into the app')
  t.equal((await post(app, [{ path: '/echo', extra: 1 }])).statusCode, 400)
})

t.test("the app's error handler words a refused batch", async (t) => {
  const app = bareApp(t)
  app.setErrorHandler((error, _request, reply) => reply.code(error.statusCode).send({ problem: error.code }))
  app.register(multiplex)
  t.strictSame((await post(app, {})).json(), { problem: 'FST_MULTIPLEX_INVALID_BATCH' })
})
