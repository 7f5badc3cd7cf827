// References, versions, isolation and headers, shown in the JSON format.
import { addEcho, batch, each, outcomes, post } from '../helpers.js'

const url = '/$batch'
const call = (id, method, url, rest) => ({ id, method, url, ...rest })
const run = async (app, requests, options) => (await batch(app, { requests }, { url, ...options })).responses
const CUSTOMER =
  '{"id":9007199254740993,"name":"O\'Hara & {$0}","home":{"ort":"Åre"},"boss":null,"@odata.etag":"W/\\"body\\""}'

async function shop (build, options) {
  const app = await build({ odata: true, ...options })
  addEcho(app)
  app.post('/customers', async (_request, reply) =>
    reply.code(201).headers({ location: '/echo/customers(7)', etag: '"header"' }).send({ value: 5 })
  )
  app.get('/echo/customers(8)', async (_request, reply) => reply.type('application/json').send(CUSTOMER))
  app.all('/status/:code', async ({ params }, reply) => reply.code(Number(params.code)).send())
  return app
}
const SOURCES = [
  call('new', 'post', 'customers'),
  call('read', 'get', 'echo/customers(8)?$select=id'),
  call('it', 'post', 'status/204')
]
const lastEcho = async (app, request) =>
  (await run(app, [...SOURCES, { id: 'x', method: 'post', url: 'echo', ...request }, call('later', 'get', 'echo')]))[3]

each("$id in a link becomes the entity's URL, and elsewhere in a body stays text", async (t, build) => {
  const app = await shop(build)
  const body = (one, other) => ({
    'a@odata.bind': one,
    'b@bind': [other, '/c(1)', '$unknown', '$later', '$it'],
    deep: [{ '@odata.id': `${one}/home`, __metadata: { uri: other, type: '$new' } }],
    note: '$new',
    notes: ['$new']
  })
  t.strictSame(
    JSON.parse((await lastEcho(app, { body: body('$new', '$read') })).body.text),
    body('/echo/customers(7)', '/echo/customers(8)')
  )
  t.equal((await lastEcho(app, { body: '$new' })).body.text, '"$new"')
  t.match(await lastEcho(app, { body: { '@id': '$later' }, dependsOn: ['later'] }), {
    body: { text: '{"@id":"/echo"}' }
  })
  t.match(
    (
      await post(
        app,
        { requests: [SOURCES[0], call('x', 'post', 'echo', { body: { 'a@bind': Array(7000).fill('$new') } })] },
        { url }
      )
    ).json(),
    { message: /too many/ }
  )
  t.match(await lastEcho(app, { body: JSON.parse('['.repeat(300) + ']'.repeat(300)) }), { status: 400 })
})

each('$id in a condition becomes an ETag', async (t, build) => {
  const app = await shop(build)
  const { body } = await lastEcho(app, {
    headers: { 'If-Match': '$new', 'if-none-match': '$read', prefer: '$new', 'if-range': '$new' }
  })
  t.match(body.headers, { 'if-match': '"header"', 'if-none-match': 'W/"body"', prefer: '$new', 'if-range': '$new' })
  t.strictSame(
    outcomes(await run(app, [call('1', 'get', 'echo'), call('2', 'put', 'echo', { headers: { 'if-match': '$1' } })])),
    [200, 'DEPENDENCY_FAILED']
  )
})

each('$id in a query becomes a value that cannot end its literal or its parameter', async (t, build) => {
  const app = await shop(build)
  const cases = [
    [
      '$filter=name eq $read/name and id eq $read/id',
      { $filter: "name eq 'O''Hara & {$0}' and id eq 9007199254740993" }
    ],
    ['%24filter=a+in+(%24read%2Fhome%2Fort,$read/boss)&b=c', { $filter: "a in ('Åre',null)", b: 'c' }],
    [
      '@p=$read/home/ort&city=$read/home/ort&$top=$new&$id=$new&$skip=$read',
      { '@p': "'Åre'", city: 'Åre', $top: '5', $id: '/echo/customers(7)', $skip: "'/echo/customers(8)'" }
    ],
    [
      "$filter=a eq 'it''s $new' or $it/a eq US$new&$search=$new&&$expand=a($new=1)&b=\"$new&c=$9",
      { $filter: "a eq 'it''s $new' or $it/a eq US$new", $search: '$new', $expand: 'a($new=1)', b: '"$new', c: '$9' }
    ]
  ]
  for (const [query, expected] of cases) {
    t.same((await lastEcho(app, { url: `echo?${query}` })).body.query, expected, query)
  }
  t.equal(
    (await lastEcho(app, { url: '$new/x?$top=$new', dependsOn: ['new'] })).body.url,
    '/echo/customers(7)/x?$top=5'
  )
  t.strictSame(
    outcomes([
      await lastEcho(app, { url: 'echo?$filter=$read/home' }),
      await lastEcho(app, { url: 'echo?a=$read/nope' })
    ]),
    ['INVALID_REQUEST', 'DEPENDENCY_FAILED']
  )
})

each('snapshot isolation is one transaction, or a 412', async (t, build) => {
  let transactions = 0
  const app = await shop(build, { transaction: (run) => run(++transactions) })
  const requests = (status) => [
    call('1', 'post', `status/${status}`, { dependsOn: ['g', '2'] }),
    call('2', 'post', 'echo', { atomicityGroup: 'g' }),
    call('3', 'get', 'echo', { atomicityGroup: 'g' })
  ]
  const responses = await run(app, requests(200), { headers: { 'odata-isolation': 'Snapshot' } })
  t.strictSame(
    [responses.map((one) => [one.status, one.atomicityGroup]), transactions],
    [
      [
        [200, undefined],
        [200, 'g'],
        [200, 'g']
      ],
      1
    ]
  )
  t.strictSame(outcomes(await run(app, requests(304), { headers: { isolation: 'snapshot' } })), [
    304,
    'ROLLED_BACK',
    'ROLLED_BACK'
  ])
  t.match((await post(app, { requests: [] }, { url, headers: { isolation: 'serial' } })).json(), {
    statusCode: 400,
    message: /"serial" is unknown/
  })
  t.match((await post(await shop(build), { requests: [] }, { url, headers: { isolation: 'snapshot' } })).json(), {
    statusCode: 412,
    error: { code: 'FST_MULTIPLEX_ISOLATION_UNSUPPORTED' }
  })
})

each('every answer names a version that the client takes', async (t, build) => {
  const app = await shop(build)
  app.addHook('onRequest', async ({ headers }, reply) => headers.authorization && reply.code(401).send())
  const cases = [
    [{}, 200, '4.01'],
    [{ 'odata-maxversion': '4.0;NetFx' }, 200, '4.0'],
    [{ 'odata-version': '4.0' }, 200, '4.0'],
    [{ 'odata-version': '4.0', 'odata-maxversion': '5.0' }, 200, '4.01'],
    [{ 'odata-version': '4.02' }, 400, '4.01'],
    [{ 'odata-version': 'x' }, 400, '4.01'],
    [{ 'odata-maxversion': '3.0' }, 400, '4.0'],
    [{ 'content-type': 'text/plain', 'odata-maxversion': '4.0' }, 415, '4.0'],
    [{ authorization: 'old' }, 401, '4.01']
  ]
  for (const [headers, ...expected] of cases) {
    const response = await post(app, { requests: [] }, { url, headers })
    t.strictSame([response.statusCode, response.headers['odata-version']], expected, JSON.stringify(headers))
  }
})

each("the batch's own host and the headers of SDKs fail no request, and change no identity", async (t, build) => {
  const app = await shop(build, { denyHeaders: ['sdkversion'] })
  const withHeaders = (headers) => ({ url: 'echo', headers })
  const cases = [
    [{ url: 'HTTP://Shop.test/echo' }, 200],
    [{ url: 'https://shop.test:443/echo' }, 200],
    [withHeaders({ Host: 'shop.test:443', Cookie: 'a=1' }), 200],
    [withHeaders({ 'User-Agent': 'sdk', ConsistencyLevel: 'eventual' }), 200],
    ...[
      { url: 'http://shop.test:81/echo' },
      { url: 'http://shop.test@other.test/echo' },
      { url: 'http://shop.test//other.test/echo' },
      withHeaders({ cookie: 'a=2' }),
      withHeaders({ SdkVersion: '1' })
    ].map((request) => [request, 400])
  ]
  const headers = { host: 'shop.test', cookie: 'a=1', 'user-agent': 'real' }
  const responses = await run(
    app,
    cases.map(([request], id) => ({ id, method: 'get', ...request })),
    { headers }
  )
  t.strictSame(
    responses.map((response) => response.status),
    cases.map(([, status]) => status)
  )
  t.match(responses[3].body.headers, { ...headers, consistencylevel: 'eventual' })
  t.strictSame(
    outcomes(await batch(app, [{ path: '/echo', headers: { consistencylevel: 'x' } }])),
    ['INVALID_REQUEST'],
    'only on the OData route'
  )
})

each('scripts may use any letter case, numbers as ids, and the query', async (t, build) => {
  const app = await shop(build, { transaction: (run) => run({}) })
  const Requests = [
    { Id: 1, Method: 'GET', URL: 'status/404', AtomicityGroup: 5 },
    { ID: 2, method: 'get', Url: 'echo', DependsOn: [5] },
    { id: 3, method: 'get', url: 'echo' }
  ]
  const { responses } = await batch(app, { Requests }, { url, query: '?order=sequential&onError=stop' })
  t.strictSame(
    responses.map(({ id, status }) => [id, status]),
    [
      ['1', 404],
      ['2', 424],
      ['3', 424]
    ]
  )
  t.match((await post(app, { Requests, requests: [] }, { url })).json(), {
    message: /The batch: "requests" is given twice/
  })
  t.match((await post(app, { requests: [1] }, { url })).json(), { message: /index 0 must be an object/ })
})
