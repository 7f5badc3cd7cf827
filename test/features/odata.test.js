import { BatchRequestContent, BatchResponseContent, Client } from '@microsoft/microsoft-graph-client'
import { OData } from '@odata/client'
import tap from 'tap'
import { addEcho, batch, buildApp, each, listen, outcomes, outlasting, post } from '../helpers.js'

const url = '/$batch'
const numbered = (requests) => ({
  requests: requests.map((request, i) => ({ id: `${i}`, method: 'get', ...request }))
})
const run = async (app, requests, options) => (await batch(app, numbered(requests), { url, ...options })).responses

async function itemsApp (build, options) {
  const app = await build({ odata: true, transaction: (run) => run({}), ...options })
  const items = new Map()
  addEcho(app)
  app.post('/items', async (request, reply) => {
    const item = { id: items.size + 1, ...request.body }
    items.set(`items(${item.id})`, item)
    return reply.code(201).header('location', `/items(${item.id})`).send(item)
  })
  app.get('/:key', async (request, reply) => items.get(request.params.key) ?? reply.callNotFound())
  app.delete('/:key', async (request, reply) => reply.code(items.delete(request.params.key) ? 204 : 404).send())
  app.get('/to', async (request, reply) =>
    reply
      .code(Number(request.query.status ?? 201))
      .header('location', request.query.location)
      .send()
  )
  app.get('/typed', (request, reply) => {
    reply
      .hijack()
      .raw.writeHead(200, request.query.type ? { 'content-type': request.query.type } : {})
      .end(Buffer.from(request.query.body, 'latin1'))
  })
  return app
}

each('the Microsoft Graph client creates, reads and deletes', async (t, build) => {
  const origin = await listen(await itemsApp(build))
  const client = Client.init({ baseUrl: origin, defaultVersion: '', authProvider: (done) => done(null, 'token') })
  const steps = [
    new Request(`${origin}/items`, {
      method: 'POST',
      headers: { 'content-type': 'application/json' },
      body: '{"name":"é"}'
    }),
    new Request(`${origin}/items(1)`),
    new Request(`${origin}/items(1)`, { method: 'DELETE' }),
    new Request(`${origin}/items(1)`)
  ].map((request, i) => ({ id: `${i}`, request, dependsOn: i === 0 ? [] : [`${i - 1}`] }))
  const responses = new BatchResponseContent(
    await client.api(url).post(await new BatchRequestContent(steps).getContent())
  )
  t.strictSame(
    steps.map(({ id }) => responses.getResponseById(id).status),
    [201, 200, 204, 404]
  )
  t.strictSame(await responses.getResponseById('1').json(), { id: 1, name: 'é' })
  await t.rejects(client.api(url).post({ requests: [{}] }), {
    code: 'FST_MULTIPLEX_INVALID_BATCH',
    message: /index 0: "id"/
  })
})

each('@odata/client creates, reads and deletes', async (t, build) => {
  const client = OData.New4({ serviceEndpoint: `${await listen(await itemsApp(build))}/` })
  const responses = await client.execBatchRequestsJson([
    client.newBatchRequest({ collection: 'items', method: 'POST', entity: { name: 'a' }, atomicityGroup: 'g' }),
    client.newBatchRequest({
      collection: 'items',
      id: 1,
      params: client.newOptions().top(1),
      requestId: 'read',
      dependsOn: ['g']
    }),
    client.newBatchRequest({ collection: 'items', id: 1, method: 'DELETE', dependsOn: ['read'] })
  ])
  t.strictSame(
    responses.map((response) => response.status),
    [201, 200, 204]
  )
  t.strictSame(await responses[1].json(), { id: 1, name: 'a' })
  await t.rejects(
    client.execBatchRequestsJson([client.newBatchRequest({ collection: 'items', dependsOn: ['x'] })]),
    /unknown id "x"/
  )
})

tap.test('the route is off by default', async (t) => {
  t.equal((await post(await buildApp(t), { requests: [] }, { url })).statusCode, 404)
})

each("a relative URL starts from the batch's own, and an absolute path from the root", async (t, build) => {
  const app = await build({ prefix: '/echo', odata: { path: '/v1/$batch' } })
  addEcho(app)
  const responses = await run(app, [{ url: 'items(1)?$top=1' }, { url: '/echo/x' }, { url: '$metadata' }], {
    url: '/echo/v1/$batch?a=/b'
  })
  t.strictSame(
    responses.map((response) => response.body.url),
    ['/echo/v1/items(1)?$top=1', '/echo/x', '/echo/v1/$metadata']
  )
})

each('$id starts from a location, and a dependency needs a 2xx', async (t, build) => {
  const app = await itemsApp(build)
  const responses = await run(app, [
    { url: 'to?location=http://localhost/echo/7/', atomicityGroup: 'g' },
    { url: '$0/lines?a=1', dependsOn: ['g'] },
    { url: '$0', dependsOn: ['0'] },
    { url: '$1/x', dependsOn: ['1'] },
    { url: 'to?location=/echo&status=302' },
    { url: 'echo', dependsOn: ['4'] }
  ])
  t.strictSame(outcomes(responses), [201, 200, 200, 200, 302, 'DEPENDENCY_FAILED'])
  t.strictSame([responses[1].body.url, responses[2].body.url], ['/echo/7/lines?a=1', '/echo/7/'])
  t.strictSame(
    { ...responses[0], timeInMillis: 0 },
    { id: '0', atomicityGroup: 'g', status: 201, headers: { location: 'http://localhost/echo/7/' }, timeInMillis: 0 }
  )
})

each('a group rolls back, and Prefer decides whether the rest goes on', async (t, build) => {
  const app = await itemsApp(build, { order: 'sequential' })
  const requests = [{ url: 'echo', atomicityGroup: 'g' }, { url: 'missing', atomicityGroup: 'g' }, { url: 'echo' }]
  for (const [prefer, last] of [
    ['respond-async', 200],
    ['continue-on-error', 200],
    ['note="a, continue-on-error=false, b"', 200],
    ['a, odata.continue-on-error=false', 'DEPENDENCY_FAILED'],
    ['Continue-On-Error = "false"', 'DEPENDENCY_FAILED']
  ]) {
    t.strictSame(outcomes(await run(app, requests, { headers: { prefer } })), ['ROLLED_BACK', 404, last], prefer)
  }
})

each('request bodies are JSON, text or base64 by their type', async (t, build) => {
  const app = await itemsApp(build)
  const cases = [
    [undefined, 'a', '"a"'],
    ['application/json', { a: 0 }, '{"a":0}'],
    ['text/csv', 'é', 'é'],
    ['image/png', '-_8', '\xfb\xff'],
    ['image/png', '+/8=', '\xfb\xff'],
    [undefined, null]
  ]
  const responses = await run(
    app,
    cases.map(([type, body]) => ({ method: 'post', url: 'echo', body, headers: type && { 'Content-Type': type } }))
  )
  t.strictSame(
    responses.map(({ body }) => body.base64),
    cases.map(
      ([type, , text]) => text && Buffer.from(text, type === 'image/png' ? 'latin1' : 'utf8').toString('base64')
    )
  )
  const {
    responses: [exact]
  } = await batch(app, '{"requests":[{"id":"1","method":"post","url":"echo","body":{"id":9007199254740993}}]}', {
    url
  })
  t.equal(exact.body.text, '{"id":9007199254740993}')
})

each(
  'JSON goes inline with its digits, and a body that only claims to be JSON cannot alter the envelope',
  async (t, build) => {
    const app = await itemsApp(build)
    const typed = (type, body) => ({ url: `typed?${new URLSearchParams({ type, body })}` })
    const response = await post(app, numbered([typed('application/json', '{"id":9007199254740993,"n":1.10}')]), {
      url
    })
    t.match(response.body, '"body":{"id":9007199254740993,"n":1.10}}')
    t.equal(response.headers['odata-version'], '4.01')
    const forged = '1},{"id":"x","status":200,"body":2'
    const cases = [
      ['application/json', forged, 'text/plain; charset=utf-8', forged],
      ['application/json', '\xff', 'application/octet-stream', '_w'],
      ['', '[1]', undefined, [1]],
      ['text/html', '<p>', 'text/html', '<p>'],
      ['image/svg+xml', '<a?>', 'image/svg+xml', 'PGE_Pg']
    ]
    t.strictSame(
      (
        await run(
          app,
          cases.map(([type, body]) => typed(type, body))
        )
      ).map(({ headers, body }) => [headers['Content-Type'], body]),
      cases.map((row) => row.slice(2))
    )
  }
)

each('what is malformed or unsupported is refused by name, and nothing runs', async (t, build) => {
  const app = await build({ odata: true, maxRequests: 3 })
  let ran = 0
  app.get('/ok', async () => ++ran)
  const second = (request) => numbered([{ url: 'ok' }, { url: 'ok', ...request }])
  const cases = [
    [[], /whose "requests" is an array/],
    [{ requests: [], request: [] }, /"request" is an unknown field/],
    [second({ if: '$0/$succeeded' }), /index 1: "if" is not supported/],
    [second({ id: true }), /index 1: "id" must be a string/],
    [second({ id: '0' }), /index 1: "id" is a duplicate/],
    [second({ method: undefined }), /index 1: "method" is required/],
    [second({ dependOn: [] }), /index 1: "dependOn" is an unknown field/],
    [second({ url: '$9/x' }), /index 1: "url" names the unknown id "9"/],
    [second({ url: '$0/x' }), /index 1: "url" starts from request "0", so "dependsOn" must list it/],
    ['{', /not valid JSON/]
  ]
  for (const [body, message] of cases) {
    t.match((await post(app, body, { url })).json(), {
      statusCode: 400,
      error: { code: 'FST_MULTIPLEX_INVALID_BATCH', message }
    })
  }
  t.match((await post(app, '--b--', { headers: { 'content-type': 'multipart/mixed; boundary=b' } })).json(), {
    statusCode: 415,
    message: /multipart batch is not supported/
  })
  t.equal((await post(app, { requests: [1, 2, 3, 4] }, { url })).statusCode, 413)
  t.equal(ran, 0)
  t.strictSame(
    outcomes((await batch(app, { '@odata.context': 'x', ...second({ if: null, '@note': 1 }) }, { url })).responses),
    [200, 200]
  )
})

each('the guards and limits hold, and neither batch route is reachable through the other', async (t, build) => {
  const onRequest = async (request) => {
    if (request.headers.authorization) throw Object.assign(new Error('expired'), { statusCode: 401 })
  }
  const app = await itemsApp(build, {
    order: 'sequential',
    maxResponseBytes: 1000,
    bodyLimit: 5000,
    allow: (request) => request.method !== 'PUT',
    routeOptions: { onRequest }
  })
  app.get('/admin', { config: { multiplex: false } }, async () => 'secret')
  app.get('/slow', outlasting(t))
  const cases = [
    [{ url: '%61dmin' }, 'NOT_ALLOWED'],
    [{ method: 'put', url: 'echo' }, 'NOT_ALLOWED'],
    [{ method: 'post', url: '$batch', body: { requests: [] } }, 'NOT_ALLOWED'],
    [{ method: 'post', url: 'multiplex', body: [] }, 'NOT_ALLOWED'],
    [{ url: 'x/../admin' }, 'INVALID_REQUEST'],
    [{ url: 'http://other.test/echo' }, 'INVALID_REQUEST'],
    [{ url: 'echo', headers: { host: 'x' } }, 'INVALID_REQUEST'],
    [{ url: `echo?${'x'.repeat(1000)}` }, 'RESPONSE_TOO_LARGE'],
    [{ url: 'slow' }, 'TIMEOUT']
  ]
  t.strictSame(
    outcomes(
      await run(
        app,
        cases.map(([request]) => request)
      )
    ),
    cases.map(([, outcome]) => outcome)
  )
  t.strictSame(outcomes(await batch(app, [{ method: 'POST', path: url, body: { requests: [] } }])), ['NOT_ALLOWED'])
  t.equal((await post(app, ' '.repeat(5001), { url })).statusCode, 413)
  t.has((await post(app, {}, { url, headers: { authorization: 'old' } })).json(), {
    statusCode: 401,
    message: 'expired'
  })
})

each('a numeric id keeps every digit', async (t, build) => {
  const app = await build({ odata: true })
  app.get('/', async () => 'ok')
  const requests =
    '{"id":9007199254740993,"method":"get","url":"/"},' +
    '{"id":9007199254740992,"method":"get","url":"/","dependsOn":[9007199254740993]}'
  const { responses } = await batch(app, `{"requests":[${requests}]}`, { url: '/$batch' })
  t.strictSame(
    responses.map(({ id, status }) => [id, status]),
    [
      ['9007199254740993', 200],
      ['9007199254740992', 200]
    ]
  )
})

each('a reference of 10 MB in a query fails its own request', async (t, build) => {
  const app = await build({ odata: true, bodyLimit: 2e7 })
  app.get('/a', async () => ({}))
  const requests = [
    { id: '1', method: 'get', url: '/a' },
    { id: '2', method: 'get', url: `/a?$filter=$1${'/a'.repeat(5e6)}` }
  ]
  t.strictSame(outcomes((await batch(app, { requests }, { url: '/$batch' })).responses), [200, 'INVALID_REQUEST'])
})
