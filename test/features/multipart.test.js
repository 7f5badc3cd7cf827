import assert from 'node:assert/strict'
import formData from '@fastify/multipart'
import { OData } from '@odata/client'
import fc from 'fast-check'
import tap from 'tap'
import { addEcho, buildApp, each, listen, post } from '../helpers.js'

const request = (line, { id, headers = [], body = '' } = {}) =>
  [
    'Content-Type: application/http',
    ...(id ? [`Content-ID: ${id}`] : []),
    '',
    `${line} HTTP/1.1`,
    ...headers,
    '',
    body
  ].join('\r\n')
const join = (boundary, parts) => `${parts.map((part) => `--${boundary}\r\n${part}\r\n`).join('')}--${boundary}--\r\n`
const changeSet = (...parts) => `Content-Type: multipart/mixed; boundary=c\r\n\r\n${join('c', parts)}`
const jsonBody = (body) => ({ headers: ['Content-Type: application/json'], body })
const postText = (app, text, headers) =>
  post(app, Buffer.from(text, 'latin1'), {
    url: '/$batch',
    headers: { 'content-type': 'multipart/mixed; boundary=b', ...headers }
  })

/** A strict reader of answers: a list of responses, and of lists for change sets. */
function read (text, type) {
  const [, boundary] = /^multipart\/mixed; boundary=(\w+response_[\w-]+)$/.exec(type)
  const parts = `\r\n${text}`.split(`\r\n--${boundary}`)
  assert.deepEqual([parts.shift(), parts.pop()], ['', '--\r\n'])
  return parts.map((part) => {
    const [, outer, rest] = /^\r\n(.*?)\r\n\r\n(.*)$/s.exec(part)
    if (outer.includes('multipart')) return read(rest, outer.replace('Content-Type: ', ''))
    const [, status, head, body] = /^HTTP\/1\.1 (\d+) \w(.*?)\r\n\r\n(.*)$/s.exec(rest)
    return { id: /Content-ID: (.*)/.exec(outer)?.[1], status: Number(status), head, body }
  })
}
const answerOf = (response) => read(response.rawPayload.toString('latin1'), response.headers['content-type'])
const send = async (app, parts, headers) => answerOf(await postText(app, join('b', parts), headers))
const statuses = (answer) => answer.map((part) => (Array.isArray(part) ? statuses(part) : part.status))
const echoOf = (part) => JSON.parse(Buffer.from(part.body, 'latin1'))

async function shop (build, options) {
  const app = await build({ odata: true, transaction: (run) => run({}), ...options })
  addEcho(app)
  app.post('/new/:key', async ({ params }, reply) =>
    reply
      .code(201)
      .headers({ location: `/echo/${params.key}`, etag: `"${params.key}"` })
      .send()
  )
  app.all('/status/:code', (request, reply) => {
    reply.hijack().raw.writeHead(Number(request.params.code)).end()
  })
  app.get('/bytes', async ({ query }) => Buffer.from(query.hex, 'hex'))
  app.get('/private', { config: { multiplex: false } }, async () => 'secret')
  return app
}

each(
  'the answer mirrors the nesting, and the first failure ends it unless Prefer says otherwise',
  async (t, build) => {
    const app = await shop(build)
    const parts = [
      request('GET status/304'),
      changeSet(request('POST echo', { id: 'é 1' }), request('PUT echo', { id: '2' })),
      changeSet(request('POST echo', { id: '1' }), request('POST status/302', { id: '2' }), request('POST echo')),
      request('GET private'),
      request('GET status/599')
    ]
    const answer = await send(app, parts, { accept: 'application/json' })
    t.strictSame(
      [statuses(answer), answer[1].map((part) => part.id), answer[2].id],
      [[304, [200, 200], 302], ['é 1', '2'], '2']
    )
    const all = await send(app, parts, { prefer: 'return=minimal, odata.continue-on-error' })
    t.strictSame(statuses(all), [304, [200, 200], 302, 403, 599])
    t.match(echoOf(all[3]), { error: { code: 'FST_MULTIPLEX_NOT_ALLOWED', message: /cannot be called/ } })
    t.strictSame(statuses(await send(app, [parts[1], parts[3], parts[4]], { isolation: 'snapshot' })), [424, 403])
    t.strictSame(await send(app, []), [])
  }
)

each('without transactions, only a change set of one runs', async (t, build) => {
  const app = await shop(build, { transaction: undefined })
  const one = changeSet(request('POST echo'))
  t.strictSame(statuses(await send(app, [one, changeSet(request('POST status/302')), one])), [[200], 302, [200]])
  t.match((await postText(app, join('b', [one, changeSet(request('POST echo'), request('POST echo'))]))).json(), {
    statusCode: 400,
    message: /"transaction" option/
  })
})

each('$id names the latest request with that Content-ID, in every form of URL', async (t, build) => {
  const app = await shop(build, { prefix: '/echo' })
  const made = (key) => request(`POST /new/${key}`, { headers: ['Content-ID: 1'] })
  const uses = ['$1/x', '/$1/x', '/echo/$1/x', 'http://localhost/echo/$1/x', '/echo/$2/x'].map((url) =>
    request(`GET ${url}`)
  )
  const linking = (body) => request('PUT /echo', { headers: ['Content-Type: application/json', 'If-Match: $1'], body })
  const bodies = ['{"a@odata.bind":"$1","n":9007199254740993}', '{ "a": "$1" }', '{"a@odata.bind":"$1"']
  const text = join('b', [changeSet(made('a')), changeSet(made('b'), ...bodies.map(linking)), ...uses])
  const [, [first, ...linked], ...used] = answerOf(
    await post(app, text, { url: '/echo/$batch', headers: { 'content-type': 'multipart/mixed; boundary=b' } })
  )
  t.strictSame(
    used.map((part) => echoOf(part).url),
    [...Array(4).fill('/echo/b/x'), '/echo/$2/x']
  )
  t.strictSame(
    linked.map((part) => echoOf(part).text),
    [bodies[0].replace('$1', '/echo/b'), ...bodies.slice(1)]
  )
  t.strictSame([first.id, echoOf(linked[0]).headers['if-match']], ['1', '"b"'])
})

each('bodies are bytes both ways, and none can pass for a boundary', async (t, build) => {
  const app = await shop(build)
  const bytes = '\xff\x00\r\n--bb\r\n--b-\n--b x\r\n'
  const typed = (body, ...headers) => request('POST echo', { headers: ['Content-Type: image/png', ...headers], body })
  const cases = [
    [typed(bytes), bytes],
    [typed('ab\r\n\r\n', 'Content-Length: 2'), 'ab'],
    [typed('abc', 'Content-Length: 2'), 'abc'],
    [typed('\r\n', 'Content-Length: 2'), '\r\n'],
    [typed('\r\n\n', 'Content-Length: 21'), '']
  ]
  const answer = await send(
    app,
    cases.map(([part]) => part)
  )
  t.strictSame(
    answer.map((part) => Buffer.from(echoOf(part).base64 ?? '', 'base64').toString('latin1')),
    cases.map(([, body]) => body)
  )

  const earlier = await postText(app, join('b', [request('GET echo')]))
  const forged = Buffer.concat([Buffer.from([255, 13, 10]), earlier.rawPayload.subarray(0, 200)])
  t.strictSame(
    (await send(app, [request(`GET bytes?hex=${forged.toString('hex')}`)])).map((part) => part.body),
    [forged.toString('latin1')]
  )
})

each('lines may be written as real clients write them', async (t, build) => {
  const app = await shop(build)
  const line = Buffer.from("get echo?$filter=a eq 'é'").toString('latin1')
  const text = 'preamble\n--a+b(c) \ncontent-type:Application/HTTP; msgtype=request\n' +
    `content-transfer-encoding: 8bit\n\n\n${line}\nAccept:a,\n b\naccept: c\n--a+b(c)--\nGroup ID: $auto`
  const [part] = answerOf(await postText(app, text, { 'content-type': 'Multipart/Mixed;charset=x;Boundary="a+b(c)"' }))
  t.match(echoOf(part), { method: 'GET', query: { $filter: "a eq 'é'" }, headers: { accept: 'a, b, c' } })
})

tap.test('a malformed batch is refused by name, and nothing runs', async (t) => {
  let change
  const app = await shop((options) => buildApp(t, options), {
    maxRequests: 3,
    routeOptions: { preValidation: async (request) => change?.(request) }
  })
  let ran = 0
  app.get('/ok', async () => ++ran)
  const ok = request('GET ok')
  const second = (part) => join('b', [ok, part])
  const cases = [
    ['', /no line "--b--"/],
    [second(ok).slice(0, -4), /cut short/],
    [second(changeSet(ok).replace('--c--', '')), /no line "--c--"/],
    [second(changeSet()), /no request/],
    [second(changeSet(changeSet(ok).replaceAll('-c', '-d').replace('=c', '=d'))), /inside a change set/],
    [second(''), /index 1 has the content type ""/],
    [second(`Content-Transfer-Encoding: base64\r\n${ok}`), /transfer encoding "base64"/],
    [second('Content-Type: application/http\r\n\r\nGET'), /does not start with a line/],
    [second(request('GET \xff')), /in UTF-8/],
    [second(request('GET ok', { headers: ['secret'] })), /not "name: value"/],
    [second(request('GET ok', { id: 'a\rb' })), /not "name: value"/],
    [second(request('GET ok', { headers: [`a: ${'x'.repeat(17_000)}`] })), /over 16384 bytes/],
    [second(request('GET $7/x')), /unknown id "7"/],
    [second(changeSet(request('GET ok', { id: '1' }), request('GET ok', { id: '1' }))), /repeats "1"/],
    [second('Content-Type: multipart/mixed\r\n\r\n'), /needs a "boundary"/]
  ]
  for (const [text, message] of cases) {
    t.match((await postText(app, text)).json(), { statusCode: 400, error: { message } }, `${message}`)
  }
  t.match((await postText(app, '', { 'content-type': `multipart/mixed; boundary=${'b'.repeat(201)}` })).json(), {
    message: /1 to 200/
  })
  t.equal((await postText(app, join('b', [ok, changeSet(ok, ok, ok)]))).statusCode, 413)

  change = (request) => {
    request.body.requests[0].id = 'a\r\nforged: 1'
  }
  t.match((await postText(app, second(ok))).json(), { message: /"id" must be text that a header can hold/ })
  change = (request) => {
    request.body = []
  }
  t.equal((await postText(app, second(ok))).statusCode, 400)
  t.equal(ran, 0)
})

tap.test("no type that a form can send is taken, and the app's own parsers are untouched", async (t) => {
  const app = await shop((options) => buildApp(t, options))
  await app.register(formData, { attachFieldsToBody: 'keyValues' })
  app.post('/form', async (request) => request.body)
  for (const type of [
    'multipart/form-data; boundary=b',
    'text/plain; a=multipart/mixed; boundary=b',
    'application/x-www-form-urlencoded'
  ]) {
    t.equal((await postText(app, join('b', [request('GET echo')]), { 'content-type': type })).statusCode, 415)
  }
  const form = {
    headers: ['Content-Type: multipart/form-data; boundary=f'],
    body: join('f', ['Content-Disposition: form-data; name="a"\r\n\r\n1'])
  }
  t.strictSame(echoOf((await send(app, [request('POST form', form)]))[0]), { a: '1' })
  t.equal(
    (await post(app, '--b--', { url: '/form', headers: { 'content-type': 'multipart/mixed; boundary=b' } }))
      .statusCode,
    415
  )
})

tap.test('whatever is done to a batch, it gets a well-formed answer or a clear 400', async (t) => {
  const app = await shop((options) => buildApp(t, options))
  const whole = join('b', [
    request('GET echo?a=1'),
    changeSet(
      request('POST new/a', { id: '1' }),
      request('PUT $1?x=$1', { id: '2', ...jsonBody('{"@odata.id":"$1"}') })
    )
  ])
  const insertion = fc.oneof(
    fc.constantFrom('', '\r', '\n', '\r\n', '\r\n--b\r\n', '\n--c--\n', '--', ':', ' ', '$', '\0', '\xff'),
    fc.string({ maxLength: 3 })
  )
  const edit = fc.record({ at: fc.nat(whole.length), remove: fc.nat(6), insertion })
  const seen = { 200: 0, 400: 0 }
  await fc.assert(
    fc.asyncProperty(
      fc.array(edit, { maxLength: 3 }),
      fc.array(fc.boolean(), { maxLength: 40 }),
      fc.nat(whole.length * 4),
      async (edits, bare, cutAt) => {
        let line = 0
        const mixed = whole.replaceAll('\r\n', () => (bare[line++] ? '\n' : '\r\n'))
        const text = edits
          .reduce((text, { at, remove, insertion }) => text.slice(0, at) + insertion + text.slice(at + remove), mixed)
          .slice(0, cutAt)
        const response = await postText(app, text)
        if (text === mixed) assert.deepEqual(statuses(answerOf(response)), [200, [201, 200]])
        else if (response.statusCode === 200) answerOf(response)
        else assert.equal(response.json().error.code, 'FST_MULTIPLEX_INVALID_BATCH')
        seen[response.statusCode]++
      }
    ),
    { seed: 20261220, numRuns: 1000 }
  )
  t.ok(seen[200] > 200 && seen[400] > 200, JSON.stringify(seen))
})

each('@odata/client writes and reads in multipart', async (t, build) => {
  const client = OData.New4({ serviceEndpoint: `${await listen(await shop(build, { transaction: undefined }))}/` })
  const requests = [
    { collection: 'echo', method: 'POST', entity: { name: 'crème' } },
    { collection: 'echo/a', id: 1 },
    { collection: 'private' }
  ]
  const responses = await client.execBatchRequests(requests.map((one) => client.newBatchRequest(one)))
  t.strictSame(
    [responses.map((response) => response.status), JSON.parse((await responses[0].json()).text)],
    [[200, 200, 403], { name: 'crème' }]
  )
})

each('with LF line ends, a final CR belongs to the body if its length counts it', async (t, build) => {
  const app = await build({ odata: true })
  const bodies = []
  app.post('/', async ({ body }) => bodies.push(body))
  for (const [end, length] of [
    ['\n', 2],
    ['\n', 1],
    ['\r\n', 2]
  ]) {
    const text = [
      '--b',
      'content-type: application/http',
      '',
      'POST / HTTP/1.1',
      'content-type: text/plain',
      `content-length: ${length}`,
      '',
      'a\r\n--b--'
    ].join(end)
    await app.inject({
      method: 'POST',
      url: '/$batch',
      headers: { 'content-type': 'multipart/mixed; boundary=b' },
      payload: text
    })
  }
  t.strictSame(bodies, ['a\r', 'a', 'a'])
})

tap.test('a hook that reads a multipart batch gets a copy of its bytes', async (t) => {
  const app = await buildApp(t, { odata: true })
  addEcho(app)
  let seen
  app.addHook('preHandler', async (request) => {
    if (!request.multiplex) seen = request.body
  })
  const body =
    '--b\r\ncontent-type: application/http\r\n\r\nPOST /echo HTTP/1.1\r\ncontent-type: text/plain\r\n\r\nhello\r\n--b--'
  t.match(
    (await post(app, body, { url: '/$batch', headers: { 'content-type': 'multipart/mixed; boundary=b' } })).body,
    '"text":"hello"'
  )
  t.ok(seen)
})

each('a response part names the type and the length of its body, if it has one', async (t, build) => {
  const [bytes, empty] = await send(await shop(build), [request('GET bytes?hex=00ff01'), request('GET status/204')])
  t.match(bytes.head, /\r\nContent-Type: application\/octet-stream\r\nContent-Length: 3/)
  t.notMatch(empty.head, /Content-/)
})

each('a batch with too many parts is not read to its end', async (t, build) => {
  const parts = [request('GET echo'), request('GET echo'), request('GET echo'), 'not a part']
  t.equal((await postText(await shop(build, { maxRequests: 2 }), join('b', parts))).statusCode, 413)
})
