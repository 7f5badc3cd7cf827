import tap from 'tap'
import { addEcho, batch, buildApp, each, json, outcomes, post } from '../helpers.js'

const SOURCE =
  '{"id":7,"zero":0,"no":false,"empty":"","nil":null,"big":9007199254740993,' +
  '"odd":"a/b?c#%","dots":"..","text":"{id} s#/body",' +
  '"list":[1,"x"],"obj":{"a":1},"a/b":{"~":"escaped"},"crlf":"a\\r\\nb","__proto__":{"own":1}}'

/** Runs each sub-request with `s` as the source, and gives what arrived or the error. */
async function withSource (build, options) {
  const app = await build(options)
  addEcho(app)
  app.get('/source', async (_request, reply) =>
    reply.type('application/vnd.api+json').header('etag', '"v1"').send(SOURCE)
  )
  app.get('/typed', async (request, reply) =>
    reply.type(request.query.type).send(Buffer.from(request.query.body, 'latin1'))
  )
  app.get('/untyped', (_request, reply) => {
    reply.hijack().raw.end('{"a":1}')
  })
  app.get('/go/to', async (request, reply) => reply.code(201).header('location', request.query.to).send())
  app.get(
    '/user',
    { schema: { response: { 200: { type: 'object', properties: { id: { type: 'number' } } } } } },
    async (_request, reply) => reply.header('set-cookie', 'a=1').send({ id: 1, password: 'x' })
  )
  return async (sub, source = { path: '/source' }) => {
    const [, result] = await batch(
      app,
      [
        { id: 's', ...source },
        { method: 'POST', path: '/echo', ...sub }
      ],
      { headers: { host: 'shop.test' } }
    )
    return { ...json(result), requestPath: result.requestPath, outcome: outcomes([result])[0] }
  }
}
const typed = (type, body) => ({ path: '/typed', queryParams: { type, body } })

tap.test('cycles, bad ids and bad pointers are refused by name, and nothing runs', async (t) => {
  const app = await buildApp(t, { transaction: (run) => run({}) })
  app.get('/', async () => t.fail('ran'))
  const ring = Array.from({ length: 12 }, (_, i) => ({ id: `n${i}`, dependsOn: [`n${(i + 1) % 12}`] }))
  const cases = [
    [[{ id: 'a' }, { id: 'a' }], /index 1: "id" is a duplicate of "a"/],
    [[{}, { dependsOn: ['constructor'] }], /index 1: "dependsOn" names the unknown id "constructor"/],
    [[{ refs: { '/body': 'x#/body' } }], /index 0: "refs" names the unknown id "x"/],
    [[{ atomicityGroup: 'g' }, { refs: { '/body': 'g#/body' } }], /index 1: "refs" names the unknown id "g"/],
    [[{ id: 'a', dependsOn: ['a'] }], /cycle: "a" → "a"/],
    [
      [{ dependsOn: ['a'] }, { id: 'a', dependsOn: ['b'] }, { id: 'b', refs: { '/body': 'a#/body' } }],
      /index 1: .*cycle: "a" → "b" → "a"/
    ],
    [ring, /"n9" → 2 more → "n0"/],
    [[{ atomicityGroup: 'g', dependsOn: ['g'] }], /cycle: "g" → "g"/],
    [
      [
        { id: 'a', atomicityGroup: 'g' },
        { atomicityGroup: 'g', dependsOn: ['x'] },
        { id: 'x', dependsOn: ['a'] }
      ],
      /cycle: "g" → "x" → "g"/
    ],
    [[{ atomicityGroup: 'g' }, {}, { atomicityGroup: 'g' }], /index 2: "atomicityGroup".*adjacent/],
    [[{ id: 'g', atomicityGroup: 'g' }], /index 0: "id" is a duplicate/],
    ...['body', '/method', '/path/x', '/headers', '/body/~2'].map((to) => [
      [{ id: 'a' }, { refs: { [to]: 'a#/body' } }],
      /index 1: "refs" has the target/
    ]),
    ...['a', 'a#', 'a#/requestPath', 'a#/headers', 'a#/statusCode/0'].map((from) => [
      [{ id: 'a' }, { refs: { '/body': from } }],
      /index 1: "refs" has the source/
    ]),
    [[{ id: 'a' }, { refs: { '/params/id': 'a#/body' } }], /the path has no "{id}"/]
  ]
  for (const [subs, message] of cases) {
    t.match(
      (
        await post(
          app,
          subs.map((sub) => ({ path: '/', ...sub }))
        )
      ).json(),
      { statusCode: 400, code: 'FST_MULTIPLEX_INVALID_BATCH', message }
    )
  }
})

each('a failure reaches its dependents and no others', async (t, build) => {
  const app = await build()
  app.get('/', async () => 'fine')
  const results = await batch(app, [
    { id: 'a', path: '/missing' },
    { id: 'b', path: '/', dependsOn: ['a'] },
    { path: '/', dependsOn: ['b', 'b'] },
    { path: '/' }
  ])
  t.strictSame(outcomes(results), [404, 'DEPENDENCY_FAILED', 'DEPENDENCY_FAILED', 200])
  t.match(json(results[2]), { statusCode: 424, message: /dependency "b"/ })
})

each('a chain of 10,000 runs, or fails, without overflowing the stack', async (t, build) => {
  const app = await build({ maxRequests: 10_000 })
  app.get('/', () => 'fine')
  const chain = (last) =>
    Array.from({ length: 10_000 }, (_, i) =>
      i < 9999 ? { id: `${i}`, path: '/', dependsOn: [`${i + 1}`] } : { id: '9999', path: last }
    )
  t.strictSame([...new Set(outcomes(await batch(app, chain('/'))))], [200])
  for (const order of ['parallel', 'sequential', 'writes-before-reads']) {
    t.strictSame(
      [...new Set(outcomes(await batch(app, chain('/missing'), { query: `?order=${order}` })))],
      ['DEPENDENCY_FAILED', 404]
    )
  }
})

each('values keep their type and digits in a body, and data is never read as syntax', async (t, build) => {
  const run = await withSource(build)
  const refs = Object.fromEntries(
    ['zero', 'no', 'empty', 'nil', 'big', 'text', 'list'].map((key) => [`/body/${key}`, `s#/body/${key}`])
  )
  t.equal(
    (await run({ body: { keep: 's#/body/id' }, refs })).text,
    '{"keep":"s#/body/id","zero":0,"no":false,"empty":"","nil":null,"big":9007199254740993,' +
      '"text":"{id} s#/body","list":[1,"x"]}'
  )
  for (const [key, text] of [
    ['zero', '0'],
    ['nil', 'null'],
    ['empty', '""'],
    ['big', '9007199254740993'],
    ['a~1b/~0', '"escaped"']
  ]) {
    t.has(await run({ refs: { '/body': `s#/body/${key}` } }), {
      text,
      headers: { 'content-type': 'application/json' }
    })
  }
  t.equal((await run({ headers: { 'Content-Type': 'text/csv' }, refs: { '/body': 's#/body/dots' } })).text, '..')
  t.equal(
    (await run({ headers: { 'content-type': 'application/json' }, refs: { '/body': 's#/body/dots' } })).text,
    '".."'
  )
})

each('targets build and extend a body without changing their source', async (t, build) => {
  const run = await withSource(build)
  const refs = {
    '/body/a/b': 's#/statusCode',
    '/body/a': 's#/body/obj',
    '/body/c': 's#/body/obj',
    '/body/l/0': 's#/body/id',
    '/body/l/-': 's#/body/no',
    '/body/n/m': 's#/body/list/1'
  }
  t.strictSame(JSON.parse((await run({ body: { l: [0] }, refs })).text), {
    l: [7, false],
    a: { a: 1, b: '200' },
    c: { a: 1 },
    n: { m: 'x' }
  })
  t.match(await run({ body: 'text', refs: { '/body/a': 's#/body/id' } }), {
    outcome: 'INVALID_REQUEST',
    message: /not an object/
  })
  for (const key of ['5', 'length']) {
    t.match(await run({ body: [], refs: { [`/body/${key}`]: 's#/body/id' } }), {
      outcome: 'INVALID_REQUEST',
      message: /array of 0/
    })
  }
  t.match(await run({ refs: { [`/body${'/a'.repeat(300)}`]: 's#/body/id' } }), {
    outcome: 'INVALID_REQUEST',
    message: /deeper than 256/
  })
})

each('a path parameter is encoded once and stays one segment', async (t, build) => {
  const run = await withSource(build)
  const param = (key) => run({ path: '/echo/{x}/{other}', refs: { '/params/x': `s#/body/${key}` } })
  t.has(await param('odd'), { url: '/echo/a%2Fb%3Fc%23%25/%7Bother%7D', requestPath: '/echo/a%2Fb%3Fc%23%25/{other}' })
  for (const [key, segment] of [
    ['zero', '0'],
    ['no', 'false'],
    ['big', '9007199254740993']
  ]) { t.equal((await param(key)).url, `/echo/${segment}/%7Bother%7D`) }
  for (const [key, message] of [
    ['dots', /dot segment/],
    ['empty', /is empty/],
    ['nil', /must be a string/],
    ['obj', /must be a string/]
  ]) {
    t.match(await param(key), { outcome: 'INVALID_REQUEST', message })
  }
})

each('filled-in queries and headers pass the usual checks', async (t, build) => {
  const run = await withSource(build)
  const refs = {
    '/queryParams/a': 's#/body/odd',
    '/queryParams/l': 's#/body/list',
    '/headers/If-Match': 's#/headers/ETag'
  }
  t.has(await run({ queryParams: { a: 'old', b: 1 }, headers: { 'IF-MATCH': 'old', accept: 'x' }, refs }), {
    url: '/echo?a=a%2Fb%3Fc%23%25&b=1&l=1&l=x',
    headers: { 'if-match': '"v1"', accept: 'x' }
  })
  for (const refs of [
    { '/headers/accept': 's#/body/crlf' },
    { '/headers/cookie': 's#/body/id' },
    { '/headers/x-admin': 's#/body/id' }
  ]) {
    t.equal((await run({ refs })).outcome, 'INVALID_REQUEST')
  }
})

each('a reference sees only own properties of what the client would receive', async (t, build) => {
  const run = await withSource(build)
  for (const from of [
    'body/missing',
    'body/constructor',
    'body/obj/__proto__',
    'body/list/length',
    'body/list/01',
    'body/odd/0',
    'body/big/x',
    'body/nil/x',
    'headers/constructor'
  ]) {
    t.match(
      await run({ refs: { '/body': `s#/${from}` } }),
      { outcome: 'DEPENDENCY_FAILED', message: /found nothing$/ },
      from
    )
  }
  for (const from of ['body/password', 'headers/set-cookie']) {
    t.equal((await run({ refs: { '/body': `s#/${from}` } }, { path: '/user' })).outcome, 'DEPENDENCY_FAILED')
  }
  const refs = {
    '/body/__proto__/polluted': 's#/body/__proto__/own',
    '/body/constructor/prototype/polluted': 's#/body/id',
    '/queryParams/__proto__': 's#/body/id'
  }
  t.has(await run({ refs }), {
    text: '{"__proto__":{"polluted":1},"constructor":{"prototype":{"polluted":7}}}',
    url: '/echo?__proto__=7'
  })
  t.equal({}.polluted, undefined)
})

each('a source that is not JSON can only be taken whole', async (t, build) => {
  const run = await withSource(build)
  for (const source of [
    typed('text/plain', '{"a":1}'),
    typed('application/json', '{"a":'),
    typed('image/png', '\xff'),
    { path: '/untyped' }
  ]) {
    t.match(await run({ refs: { '/body': 's#/body/a' } }, source), {
      outcome: 'DEPENDENCY_FAILED',
      message: /not JSON/
    })
  }
  t.equal((await run({ refs: { '/body': 's#/body' } }, typed('text/plain', 'hello'))).text, 'hello')
  t.equal((await run({ refs: { '/body': 's#/body' } }, typed('image/png', '\xff'))).base64, '/w==')
  for (const to of ['/body/a', '/headers/accept']) {
    t.match(await run({ refs: { [to]: 's#/body' } }, typed('image/png', '\xff')), { message: /is binary/ })
  }
})

each("/path follows a location on the batch's own host, and no other", async (t, build) => {
  const run = await withSource(build)
  const follow = (to) =>
    run({ path: '', refs: { '/path': 's#/headers/location' } }, { path: '/go/to', queryParams: { to } })
  for (const to of [
    '/echo/1?a',
    'http://SHOP.test:80/echo/1?a',
    'https://shop.test:443/echo/1?a',
    '//shop.test/echo/1?a'
  ]) { t.has(await follow(to), { outcome: 200, requestPath: '/echo/1?a' }) }
  for (const [to, path] of [
    ['next', '/go/next'],
    ['?page=2', '/go/to?page=2'],
    ['http://shop.test', '/'],
    ['../echo/1', '/echo/1'],
    ['./x/%2e%2e/y#top', '/go/y'],
    ['../../../echo', '/echo'],
    ['http://shop.test/x/../echo', '/echo']
  ]) { t.equal((await follow(to)).requestPath, path) }
  for (const to of [
    'http://other.test/echo',
    'http://shop.test:81/echo',
    'http://shop.test@other.test/echo',
    '/\\other.test/echo',
    'http://shop.test//echo'
  ]) {
    t.equal((await follow(to)).outcome, 'INVALID_REQUEST', to)
  }
  t.equal((await run({ refs: { '/path': 's#/body' } }, typed('text/plain', 'multiplex'))).outcome, 'NOT_ALLOWED')
})

each('a batch cannot grow past bodyLimit by copying a result', async (t, build) => {
  const app = await build({ bodyLimit: 10_000 })
  addEcho(app)
  app.get('/large', async () => ({ text: 'x'.repeat(4000), list: Array(20_000).fill(0), huge: 'x'.repeat(20_000) }))
  const run = async (...subs) =>
    outcomes(
      await batch(app, [
        { id: 's', path: '/large' },
        ...subs.map((sub) => ({ method: 'POST', path: '/echo', ...sub }))
      ])
    ).slice(1)
  const from = 's#/body/text'
  const copy = { refs: { '/body': from } }
  const refused = 'INVALID_REQUEST'
  t.strictSame(await run(copy, copy, copy), [200, 200, refused])
  t.strictSame(await run({ refs: { '/body/a': from, '/body/b': from, '/body/c': from } }, copy), [refused, 200])
  t.strictSame(
    await run(
      { path: '/echo/{a}{a}{a}', refs: { '/params/a': from } },
      { refs: { '/body': 's#/body/list' } },
      { refs: { '/body': 's#/body/huge' } }
    ),
    [refused, refused, refused]
  )
})
