import { addEcho, batch, each, gate, json, logTo, outcomes, outlasting, post, turn } from '../helpers.js'

const list = (...items) => ({ id: 'list', method: 'POST', path: '/list', body: { items } })
const items = { id: 'each', forEach: 'list#/body/items', path: '/status/{n}', refs: { '/params/n': '#' } }
const nested = (results) =>
  results.map((result) => (result.results ? [...outcomes([result]), outcomes(result.results)] : outcomes([result])[0]))

async function listsApp (build, options, server) {
  const app = await build(options, server)
  addEcho(app)
  app.post('/list', async (request) => request.body)
  app.all('/status/:code', async ({ params: { code } }, reply) =>
    reply.code(Number(code)).header('location', `../echo/${code}`).send({ code })
  )
  app.get('/private', { config: { multiplex: false } }, async () => 'secret')
  return app
}

each('each element fills its own call, and a second forEach goes on from the results', async (t, build) => {
  const app = await listsApp(build)
  app.get('/big', async (_request, reply) =>
    reply.type('application/json').send('[{"id":9007199254740993,"a/b":"é /"},{"id":0,"a/b":"x"}]')
  )
  const [, first, second, whole, one] = await batch(app, [
    { id: 'list', path: '/big' },
    {
      id: 'each',
      forEach: 'list#/body',
      method: 'POST',
      path: '/echo/{n}',
      refs: { '/params/n': '#/a~1b', '/body/item': '#', '/queryParams/s': 'list#/statusCode' }
    },
    {
      forEach: 'each#/results',
      path: '/echo',
      refs: {
        '/queryParams/m': '#/body/method',
        '/queryParams/s': '#/statusCode',
        '/headers/accept': '#/headers/Content-Type'
      }
    },
    { forEach: 'each#/results', method: 'POST', path: '/echo', refs: { '/body': '#' } },
    { path: '/echo', refs: { '/queryParams/u': 'each#/results/1/body/method' } }
  ])
  t.match(first, { id: 'each', requestPath: '/echo/{n}', statusCode: '200', body: /^$/ })
  t.strictSame(
    first.results.map((result) => [result.id, result.requestPath]),
    [
      [undefined, '/echo/%C3%A9%20%2F'],
      [undefined, '/echo/x']
    ]
  )
  t.match(json(first.results[0]), { text: '{"item":{"id":9007199254740993,"a/b":"é /"}}', query: { s: '200' } })
  t.match(json(second.results[1]), { url: '/echo?m=POST&s=200', headers: { accept: /json/ } })
  t.match(JSON.parse(json(whole.results[0]).text), { statusCode: '200', headers: {}, body: { method: 'POST' } })
  t.equal(json(one).url, '/echo?u=POST')
})

each('an element fails alone, and the first failure is the status of the whole', async (t, build) => {
  const lines = []
  const app = await listsApp(build, {}, logTo(lines))
  app.get('/bytes', async () => Buffer.from([255]))
  const results = await batch(app, [
    list({ to: '/status/201' }, { to: '/status/409' }, { to: '/private' }, {}, { to: '/bytes' }),
    { id: 'each', forEach: 'list#/body/items', path: '', refs: { '/path': '#/to' } },
    { forEach: 'each#/results', path: '/echo', dependsOn: ['each'] },
    { id: 'ok', forEach: 'list#/body/items', path: '/bytes' },
    { forEach: 'ok#/results', method: 'POST', path: '/echo', refs: { '/body': '#' } },
    { forEach: 'ok#/results', path: '/echo', refs: { '/queryParams/a': '#/nothing' } },
    { path: '/echo', refs: { '/queryParams/a': 'ok#/results/9/statusCode' } }
  ])
  t.strictSame(nested(results), [
    200,
    [409, [201, 409, 'NOT_ALLOWED', 'DEPENDENCY_FAILED', 200]],
    ['DEPENDENCY_FAILED', []],
    [200, Array(5).fill(200)],
    ...Array(2).fill([424, Array(5).fill('DEPENDENCY_FAILED')]),
    'DEPENDENCY_FAILED'
  ])
  t.match(results[1].results[3].body, /found nothing in the element at index 3/)
  t.match(
    lines.filter((line) => line.code === 'FST_MULTIPLEX_NOT_ALLOWED'),
    [{ path: '/private', indexes: [1] }]
  )
})

each(
  'a location is resolved from the element that gave it, and each element has its own request id',
  async (t, build) => {
    const app = await listsApp(build, {}, { requestIdHeader: 'x-request-id' })
    const results = await batch(
      app,
      [list(201, 202), items, { forEach: 'each#/results', path: '', refs: { '/path': '#/headers/location' } }],
      { headers: { 'x-request-id': 'r' } }
    )
    t.strictSame(
      results[2].results.map(json).map(({ url, headers }) => [url, headers['x-request-id']]),
      [
        ['/echo/201', 'r.2.0'],
        ['/echo/202', 'r.2.1']
      ]
    )
  }
)

each('an empty list succeeds, what is no list fails, and a malformed forEach refuses the batch', async (t, build) => {
  const app = await listsApp(build)
  const over = (forEach) => ({ forEach, path: '/echo' })
  const results = await batch(app, [
    list(),
    items,
    ...['each#/results', 'list#/body', 'list#/body/nope', 'list#/results'].map(over)
  ])
  t.strictSame(nested(results), [200, [200, []], [200, []], ...Array(3).fill(['INVALID_REQUEST', []])])
  const cases = [
    [over('list'), /"forEach" is "list". Use/],
    [over('list#/headers/a'), /"forEach" is/],
    [over('x#/body'), /"forEach" names the unknown id "x"/],
    [{ ...over('a#/body'), id: 'a' }, /cycle/],
    [over([1]), /"forEach" must be a reference/],
    [{ path: '/', refs: { '/body': '#' } }, /has the source "#"/],
    [{ ...items, refs: { '/body': '#id' } }, /has the source "#id"/],
    [{ path: '/', okStatus: ['404'] }, /"okStatus" must be/],
    [{ path: '/', omitBody: 1 }, /"omitBody" must be/]
  ]
  for (const [sub, message] of cases) t.match((await post(app, [list(), sub])).json(), { statusCode: 400, message })
})

each('no list multiplies a batch past maxRequests, bodyLimit or maxResponseBytes', async (t, build) => {
  const app = await listsApp(build, { maxRequests: 6, bodyLimit: 5000, maxResponseBytes: 5e6, order: 'sequential' })
  app.get('/million', async () => Array(1e6).fill(0))
  app.get('/large', async () => 'x'.repeat(2e6))
  const again = { ...items, id: undefined }
  t.strictSame(nested(await batch(app, [list(200, 200), items, again, again, { path: '/echo' }])), [
    200,
    [200, [200, 200]],
    [200, [200, 200]],
    ['BATCH_TOO_LARGE', []],
    200
  ])
  t.match(
    await batch(app, [
      { id: 'list', path: '/million' },
      { forEach: 'list#/body', path: '/echo' }
    ]),
    [{}, { body: /1000000 elements/ }]
  )

  const three = list(200, 200, 200)
  const posting = (more) => ({ forEach: 'list#/body/items', method: 'POST', path: '/echo', ...more })
  for (const heavy of [
    { body: 'x'.repeat(1700) },
    { queryParams: { a: 'x'.repeat(1700) } },
    { refs: { [`/body/${'x'.repeat(1700)}`]: '#' } }
  ]) {
    t.match((await batch(app, [three, posting(heavy)]))[1], { statusCode: '413', body: /bodyLimit/ })
  }
  const copies = await batch(app, [
    { ...three, body: { items: [1, 2, 3], text: 'x'.repeat(1500) } },
    posting({ refs: { '/body': 'list#/body/text' } })
  ])
  t.strictSame(nested(copies)[1], [400, [200, 200, 'INVALID_REQUEST']])
  t.strictSame(nested(await batch(app, [three, { forEach: 'list#/body/items', path: '/large', omitBody: true }]))[1], [
    502,
    [200, 200, 'RESPONSE_TOO_LARGE']
  ])
})

each('with onError=stop and at the deadline, later elements do not start', async (t, build) => {
  const app = await listsApp(build, { order: 'sequential' })
  app.get('/slow', outlasting(t))
  const last = { path: '/echo' }
  t.strictSame(nested(await batch(app, [list(200, 404, 200), items, last], { query: '?onError=stop' })), [
    200,
    [404, [200, 404, 'DEPENDENCY_FAILED']],
    'DEPENDENCY_FAILED'
  ])
  t.strictSame(nested(await batch(app, [list(1, 2), { forEach: 'list#/body/items', path: '/slow' }, last])), [
    200,
    [504, ['TIMEOUT', 'NOT_RUN']],
    'NOT_RUN'
  ])
})

each('in a group the elements are all or nothing', async (t, build) => {
  const app = await listsApp(build, { maxRequests: 5, transaction: (run) => run({}) })
  const grouped = (...subs) => subs.map((sub) => ({ ...sub, atomicityGroup: 'g' }))
  const run = async (...subs) => nested(await batch(app, grouped(...subs)))
  t.strictSame(await run(list(200, 302, 200), items, { path: '/echo' }), [
    'ROLLED_BACK',
    [302, ['ROLLED_BACK', 302, 'DEPENDENCY_FAILED']],
    'DEPENDENCY_FAILED'
  ])
  t.strictSame(await run(list(200), items, { path: '/status/500' }), [
    'ROLLED_BACK',
    ['ROLLED_BACK', ['ROLLED_BACK']],
    500
  ])
  t.strictSame(await run(list(1, 2, 3, 4, 5), items), ['ROLLED_BACK', ['BATCH_TOO_LARGE', []]])
  t.strictSame(await run(list(200, 409), { ...items, okStatus: [409] }), [200, [200, [200, 409]]])
})

each('a retry expands the list anew, and pays for it once', async (t, build) => {
  const transaction = (run) => run({}).catch(() => run({}))
  const app = await listsApp(build, { maxRequests: 4, bodyLimit: 1500, transaction })
  const lists = [
    [200, 200, 500],
    [201, 202, 203]
  ]
  app.get('/changing', async () => ({ items: lists.shift(), text: 'x'.repeat(200) }))
  const subs = [
    { id: 'list', path: '/changing' },
    { ...items, method: 'POST', refs: { ...items.refs, '/body': 'list#/body/text' } }
  ]
  t.strictSame(
    nested(
      await batch(
        app,
        subs.map((sub) => ({ ...sub, atomicityGroup: 'g' }))
      )
    ),
    [200, [200, [201, 202, 203]]]
  )
})

each('okStatus lets dependents go on, but never for a result that the plugin made', async (t, build) => {
  const app = await listsApp(build, { order: 'sequential' })
  const after = (sub, query = '') =>
    batch(
      app,
      [list('/status/403', '/private'), { id: 'a', okStatus: [403], ...sub }, { path: '/echo', dependsOn: ['a'] }],
      { query }
    )
  t.strictSame(outcomes(await after({ path: '/status/403' }, '?onError=stop')), [200, 403, 200])
  t.strictSame(outcomes(await after({ path: '/status/404' })), [200, 404, 'DEPENDENCY_FAILED'])
  t.strictSame(outcomes(await after({ path: '/private' })), [200, 'NOT_ALLOWED', 'DEPENDENCY_FAILED'])
  t.strictSame(outcomes(await after({ forEach: 'list#/body/items', path: '', refs: { '/path': '#' } })), [
    200,
    403,
    'DEPENDENCY_FAILED'
  ])
})

each('omitBody leaves out only the bodies that succeeded', async (t, build) => {
  const app = await listsApp(build)
  const [first, second] = await batch(app, [
    { ...list(200, 404, 409), omitBody: true },
    { ...items, omitBody: true, okStatus: [409] }
  ])
  const shown = [first, second, ...second.results].map(({ body, bodyOmitted }) => [body, bodyOmitted])
  t.strictSame(shown, [
    ['', true],
    ['', undefined],
    ['', true],
    ['{"code":"404"}', undefined],
    ['', true]
  ])
})

each('a stream has one line for a forEach, when its last element has ended', async (t, build) => {
  const app = await listsApp(build)
  const release = gate()
  app.get('/late', async (_request, reply) => {
    await release
    return reply.header('set-cookie', 'a=1').send()
  })
  app.get('/release', async () => {
    await turn()
    await turn()
    setImmediate(release.open)
    return ''
  })
  const subs = [list(1, 2), { forEach: 'list#/body/items', path: '/late' }, { path: '/release', dependsOn: ['list'] }]
  const lines = (await post(app, subs, { headers: { accept: 'application/x-ndjson' } })).body
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line))
  t.strictSame(
    lines.map((line) => line.index),
    [0, 2, 1, undefined]
  )
  t.strictSame(
    lines[2].results.map((result) => result.cookiesDropped),
    [true, true]
  )
})

const follow = (more) => ({
  forEach: 'each#/results',
  path: '/echo/{code}',
  refs: { '/params/code': '#/body/code' },
  ...more
})

each('a read goes on for each element by itself, and names the first cause of a gap', async (t, build) => {
  const app = await listsApp(build)
  const next = gate()
  app.get('/slow', async () => await next)
  app.get('/next/:code', async ({ params }) => {
    next.open({ code: 'late' })
    return params
  })
  const [, , second, third, write, strict, unstarted] = await batch(app, [
    list('/slow', '/status/404', '/status/200', '/private'),
    { id: 'each', forEach: 'list#/body/items', path: '', refs: { '/path': '#' } },
    follow({ id: 'second', path: '/next/{code}' }),
    follow({ forEach: 'second#/results' }),
    follow({ id: 'write', method: 'DELETE' }),
    follow({ dependsOn: ['each'] }),
    follow({ forEach: 'write#/results' })
  ])
  const gaps = [200, 'DEPENDENCY_FAILED', 200, 'DEPENDENCY_FAILED']
  t.strictSame(
    [second, third].map(({ results }) => outcomes(results)),
    [gaps, gaps]
  )
  t.match(third.results.map(json), [
    { url: '/echo/late' },
    { message: /"\/status\/404" failed with status 404/ },
    {},
    { message: /NOT_ALLOWED/ }
  ])
  t.strictSame(nested([write, strict, unstarted]), Array(3).fill(['DEPENDENCY_FAILED', []]))
  t.match((await post(app, [follow({ id: 'each' })])).json().message, /cycle/)
})

each('distinct runs identical calls once under every policy, and in a group that is retried', async (t, build) => {
  const transaction = async (run) => {
    await run()
    await run()
  }
  const app = await listsApp(build, { maxRequests: 6, concurrency: 2, transaction })
  let ran
  app.get('/count/:n', async ({ params: { n } }) => {
    ran.push(n)
    await turn()
    return { code: n }
  })
  const counted = { ...items, path: '/count/{n}', distinct: true }
  const values = [1, '1', 2, 1, 2, 1, 1, 1]
  for (const order of ['parallel', 'sequential', 'writes-before-reads']) {
    ran = []
    const [, first, second] = await batch(app, [list(...values), counted, follow({ distinct: true })], {
      query: `?order=${order}`
    })
    t.strictSame([ran, first.results.map((result) => json(result).code)], [['1', '2'], values.map(String)], order)
    t.strictSame(
      second.results.map((result) => json(result).url),
      values.map((n) => `/echo/${n}`)
    )
  }
  ran = []
  const [, grouped] = await batch(app, [list(1, 2, 3, 1, 2, 3), { ...counted, atomicityGroup: 'g' }])
  t.strictSame([ran.join(''), outcomes(grouped.results)], ['123123', Array(6).fill(200)])
})

each('distinct is held to the limits, and is only for a forEach of reads', async (t, build) => {
  const app = await listsApp(build, { maxRequests: 4, maxResponseBytes: 9000 })
  app.get('/large', async () => 'x'.repeat(4000)).get('/bytes', async () => Buffer.from([255]))
  const run = async (values, ...subs) => nested(await batch(app, [list(...values), ...subs])).slice(1)
  const distinct = { ...items, distinct: true }
  t.strictSame(await run([{}, 200, 201, 202, 203], distinct), [['BATCH_TOO_LARGE', []]])
  t.strictSame(await run(Array(201).fill(200), distinct), [['BATCH_TOO_LARGE', []]])
  t.strictSame((await run([200, 201], items, follow({ distinct: true })))[1], [413, [200, 'BATCH_TOO_LARGE']])
  t.strictSame(await run([1, 2, 3], { forEach: items.forEach, path: '/large', distinct: true }), [
    [502, [200, 200, 'RESPONSE_TOO_LARGE']]
  ])
  const query = {
    forEach: items.forEach,
    method: 'OPTIONS',
    path: '/echo',
    distinct: true,
    refs: { '/body': 'bytes#/body', '/queryParams/a': '#' }
  }
  t.strictSame((await run([1, 1], { id: 'bytes', path: '/bytes' }, query))[1], [200, [200, 200]])
  for (const sub of [
    { path: '/echo', distinct: true },
    { ...distinct, method: 'DELETE' }
  ]) {
    t.match((await post(app, [list(), sub])).json().message, /"distinct" is only for/)
  }
})

each('a * gathers one flat list, and an empty one never drops a filter', async (t, build) => {
  const app = await listsApp(build)
  app.get('/bytes', async () => Buffer.from([255]))
  const copy = (from) => ({ method: 'POST', path: '/echo', refs: { '/body': from } })
  const filter = (method, from) => ({ method, path: '/echo', refs: { '/queryParams/id': from } })
  const [, , , ...results] = await batch(app, [
    list({ id: 1, tags: ['a', null] }, { id: null, tags: { '*': 'key' }, none: [] }, 7),
    { id: 'each', forEach: 'list#/body/items', method: 'POST', path: '/list', refs: { '/body/item': '#' } },
    { id: 'bytes', forEach: 'list#/body/items/*/id', path: '/bytes' },
    copy('list#/body/items/*/id'),
    copy('each#/results/*/body/item/tags/*'),
    copy('each#/results/*/statusCode'),
    copy('bytes#/results/*/body'),
    filter('GET', 'list#/body/items/1/none'),
    filter('GET', 'list#/body/items/*/nothing'),
    filter('DELETE', 'list#/body/items/1/none')
  ])
  t.strictSame(
    results.slice(0, 4).map((result) => json(result).text),
    ['[1]', '["a","key"]', '["200","200","200"]', '[]']
  )
  t.strictSame(outcomes(results.slice(4)), [200, 'DEPENDENCY_FAILED', 'DEPENDENCY_FAILED'])
})

each('"-" makes a missing list, and an object goes as the form that its type names', async (t, build) => {
  const app = await listsApp(build)
  const form = (body, more) => ({
    method: 'POST',
    path: '/echo',
    headers: { 'Content-Type': 'application/x-www-form-urlencoded; charset=utf-8' },
    body,
    ...more
  })
  const [, ...results] = await batch(app, [
    list(7),
    { method: 'POST', path: '/echo', refs: { '/body/tags/-': 'list#/body/items/0' } },
    form({ a: 'é &', none: [], b: [1, true] }),
    form({}, { refs: { '/body/n': 'list#/body/items/0' } }),
    form({ a: {} }),
    form([1]),
    form({ a: [null] }),
    form({}, { headers: { 'content-type': 'multipart/form-data' } })
  ])
  t.strictSame(
    results.slice(0, 3).map((result) => json(result).text),
    ['{"tags":[7]}', 'a=%C3%A9+%26&b=1&b=true', 'n=7']
  )
  t.strictSame(outcomes(results.slice(3)), Array(4).fill('INVALID_REQUEST'))
})

each(
  'what its repeated names add to a form is paid for out of bodyLimit, by all forms of a batch together',
  async (t, build) => {
    const app = await listsApp(build, { order: 'sequential' }, { bodyLimit: 10_000 })
    const name = 'é'.repeat(10)
    const headers = { 'content-type': 'application/x-www-form-urlencoded' }
    const form = { method: 'POST', path: '/echo', headers, body: { [name]: Array(100).fill(1) } }
    const [first, second] = await batch(app, [form, form])
    t.equal(json(first).text, new URLSearchParams(Array(100).fill([name, 1])).toString())
    t.match(json(second), {
      code: 'FST_MULTIPLEX_INVALID_REQUEST',
      message: /form would grow the batch past "bodyLimit"/
    })
  }
)

each('a forEach may go over a list that takes all of maxResponseBytes', async (t, build) => {
  const app = await build()
  app
    .get('/list', async () => ({ items: [1, 2].map((id) => ({ id, text: 'x'.repeat(8e6) })) }))
    .get('/item/:id', async () => 'item')
  const results = await batch(app, [
    { id: 'l', path: '/list', omitBody: true },
    { forEach: 'l#/body/items', path: '/item/{id}', refs: { '/params/id': '#/id' } }
  ])
  t.strictSame(outcomes(results[1].results), [200, 200])
})

each('an element gives all its headers, and nothing below its status or path', async (t, build) => {
  const app = await build()
  addEcho(app)
  app.get('/list', async () => [1])
  const copy = (from) => ({ forEach: 'each#/results', method: 'POST', path: '/echo', refs: { '/body': from } })
  const [, , headers, ...others] = await batch(app, [
    { id: 'list', path: '/list' },
    { id: 'each', forEach: 'list#/body', path: '/list' },
    copy('#/headers'),
    copy('#/statusCode/a'),
    copy('#/pathname/a')
  ])
  t.match(json(headers.results[0]).text, 'content-type')
  t.strictSame(outcomes(others), [424, 424])
})
