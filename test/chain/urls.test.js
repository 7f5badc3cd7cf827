// The URLs that `chain` and `preload` can write.
import fc from 'fast-check'
import createClient from 'openapi-fetch'
import t from 'tap'
import { serve } from '../client/helpers.js'
import { batch, json, outcomes } from '../helpers.js'
import { asJson, chain, preload, unique } from './helpers.js'

async function library (t, options) {
  const state = { text: '[{"id":7,"tags":["a"]},{"id":3,"tags":["b","a"]},{"id":7},{"id":null}]' }
  const served = await serve(t, options, (app) =>
    app.get('/source', async (_request, reply) => reply.type('application/json').send(state.text))
  )
  const reports = []
  const fetch = served.client({ onCall: (report) => reports.push(report) })
  const echo = async (write, method = 'GET') => {
    const response = await chain(fetch, (call) => call(method, ...write(call('GET', '/source').body)))
    return { status: response.status, ...(await response.json()) }
  }
  return { ...served, state, fetch, reports, echo }
}
const idsOf = (list) => list.map((item) => item.id)

t.test('a page gets the preloaded result for each form of list, and waits for it', async (t) => {
  const { fetch, reports, wire } = await library(t)
  const filter = (value) => `/echo?filter=${encodeURIComponent(JSON.stringify(value))}`
  const cases = [
    [(list) => ['/echo', { query: { id: unique(idsOf(list)) } }], '/echo?id=7&id=3'],
    [(list) => ['/echo', { query: { ids: idsOf(list).join() } }], '/echo?ids=7,3,7'],
    [(list) => ['/echo/{ids}', { params: { ids: unique(idsOf(list)).join(',') } }], '/echo/7,3'],
    [(list) => ['/echo/{ids}', { params: { ids: unique(idsOf(list)).join('/') } }], '/echo/7%2F3'],
    [(list) => ['/echo/{ids}', { params: { ids: [list[0].id, 'a b'] } }], '/echo/7,a%20b'],
    [
      (list) => ['/echo', { query: { filter: asJson(unique(list.flatMap((item) => item.tags))) } }],
      filter(['a', 'b'])
    ],
    [
      (list) => [
        '/echo',
        { query: { filter: asJson({ 'a/b': [list[1].id, idsOf(list).join('|')], no: undefined }) } }
      ],
      filter({ 'a/b': [3, '7|3|7'] })
    ],
    [
      (list) => [
        '/echo?filter={f}',
        { params: { f: asJson({ '{$0}': [unique(idsOf(list)), undefined], no: undefined }) } }
      ],
      filter({ '{$0}': [[7, 3], null] })
    ],
    [() => ['/echo', { query: { filter: asJson({ id: unique([1, 1]) }) } }], filter({ id: [1] })],
    [
      (list) => [
        '/echo',
        { query: { a: unique(unique(idsOf(list)).map((id) => id)), b: unique(list).map((item) => item.id) } }
      ],
      '/echo?b=7&b=3&b=7&a=7&a=3'
    ]
  ]
  for (const [write, url] of cases) {
    const loading = preload(fetch, (call) => call('GET', ...write(call('GET', '/source').body)))
    await fetch('/source')
    const [got] = await Promise.all([fetch(url), loading])
    const direct = await globalThis.fetch(new URL(url, got.url))
    t.strictSame([reports.at(-1).way, (await got.json()).query], ['preloaded', (await direct.json()).query], url)
  }
  t.equal(wire.length, 2 * cases.length)
})

t.test('a value stays data, whatever it holds', async (t) => {
  const { state, echo } = await library(t)
  const text = fc.oneof(
    fc.string({ unit: 'grapheme' }),
    fc.constantFrom('&admin=1', '","admin":true,"x":"', '{$0}', '%', '#', '$&')
  )
  await fc.assert(
    fc.asyncProperty(fc.array(text, { minLength: 1 }), text, async (values, constant) => {
      state.text = JSON.stringify(values, null, 1)
      const { query } = await echo((list) => [
        '/echo',
        { query: { a: asJson({ list, constant }), b: list.join(';'), c: asJson(unique(list)) } }
      ])
      return (
        JSON.stringify(query) ===
        JSON.stringify({
          a: JSON.stringify({ list: values, constant }),
          b: values.join(';'),
          c: JSON.stringify([...new Set(values)])
        })
      )
    }),
    { seed: 1, numRuns: 40 }
  )
})

t.test('a 64-bit id keeps its digits, and its result is found under them', async (t) => {
  const { state, echo, fetch, reports } = await library(t)
  state.text = '[9007199254740993, 9007199254740992, 9007199254740993]'
  const { query } = await echo((ids) => [
    '/echo',
    { query: { a: unique(ids).join(), b: asJson({ id: unique(ids) }) } }
  ])
  t.strictSame(query, { a: '9007199254740993,9007199254740992', b: '{"id":[9007199254740993,9007199254740992]}' })
  await preload(fetch, (call) => call('GET', '/echo/{id}', { params: { id: call('GET', '/source').body[0] } }))
  for (const id of ['9007199254740992', '9007199254740993']) await fetch(`/echo/${id}`)
  t.strictSame(
    reports.map(({ way }) => way),
    ['direct', 'preloaded']
  )
})

t.test('an empty list never takes the filter from a write', async (t) => {
  const { state, echo, ran } = await library(t)
  const writes = [
    (list) => ({ query: { id: unique(list) } }),
    (list) => ({ query: { id: list.join() } }),
    (list) => ({ headers: { prefer: list.join() } })
  ]
  for (const [text, write] of [
    ...writes.map((write) => ['[]', write]),
    ['[null]', writes[1]],
    ['{"a":null}', (id) => ({ query: { id } })]
  ]) {
    state.text = text
    t.equal((await echo((list) => ['/echo', write(list)], 'DELETE')).status, 424, `${write}`)
  }
  t.notMatch(ran.join(), /DELETE/)
  state.text = '[]'
  t.strictSame((await echo((list) => ['/echo', { query: { filter: asJson({ id: list }) } }], 'DELETE')).query, {
    filter: '{"id":[]}'
  })
  await t.rejects(
    echo(() => ['/echo', { query: { id: [null] } }], 'DELETE'),
    /lose that filter/
  )
})

t.test('lists also go into headers, bodies and a .map', async (t) => {
  const { echo, fetch } = await library(t)
  const { headers, text } = await echo(
    (list) => [
      '/echo',
      {
        headers: { Prefer: asJson({ id: list[0].id }) },
        body: { a: unique(idsOf(list)), b: asJson(list[0]), c: list[0].id.join() }
      }
    ],
    'POST'
  )
  t.strictSame([headers.prefer, JSON.parse(text)], ['{"id":7}', { a: [7, 3], b: '{"id":7,"tags":["a"]}', c: '7' }])
  const record = (method) => (call) =>
    unique(idsOf(call('GET', '/source').body)).map((id) => call(method, '/echo/{id}', { params: { id } }))
  t.strictSame(
    (await chain(fetch, record('DELETE'))).map(({ url }) => url.at(-1)),
    ['7', '3']
  )
  const told = []
  await preload(fetch, record('GET'), { onPreload: ({ url }) => told.push(url) })
  await Promise.all([fetch('/echo/7'), fetch('/echo/3')])
  t.strictSame(told, ['/echo/7', '/echo/3'])
})

t.test('a query is written as openapi-fetch writes it, in its order', async (t) => {
  const { origin, state, echo } = await library(t)
  const query = { z: 1, after: null, filter: { state: 'open', none: null }, list: [1, null, 2], a: 'é &' }
  const { data } = await createClient({ baseUrl: origin }).GET('/echo', { params: { query } })
  t.strictSame(Object.entries((await echo(() => ['/echo', { query }])).query), Object.entries(data.query))
  state.text = '{"id":5,"filter":{"state":"open","none":null}}'
  const { url } = await echo((body) => [
    '/echo',
    { query: { z: body.id, j: asJson([body.id]), filter: body.filter, at: new Date(0), big: 1n, m: { id: body.id } } }
  ])
  t.equal(decodeURIComponent(url), '/echo?z=5&j=[5]&filter[state]=open&at=1970-01-01T00:00:00.000Z&big=1&m[id]=5')
})

t.test('basePath, {*}, other names in braces, and distinct outside a .map', async (t) => {
  const { fetch, batches } = await library(t)
  for (const basePath of ['/echo', '/echo/', 'https://api.test/echo']) {
    const response = await chain(
      fetch,
      (call) => call('GET', '/{a.b}/{*}?x={"y":1}', { params: { 'a.b': 1, '*': 'a b' }, query: null, distinct: true }),
      { basePath }
    )
    t.equal(decodeURI((await response.json()).url), '/echo/1/a b?x={"y":1}')
  }
  t.notMatch(JSON.stringify(batches.map(({ subs }) => subs)), /refOptions/, 'an older server would refuse that field')
})

t.test('what cannot be written throws before anything is sent', async (t) => {
  const cases = [
    [(list) => ({ query: { a: unique(list.join()) } }), /the order is/],
    [(list) => ({ query: { a: asJson(asJson(list)) } }), /the order is/],
    [(list) => ({ query: { a: asJson([asJson(list)]) } }), /inside asJson/],
    [(list) => ({ query: { a: unique([list.id]) } }), /known values/],
    [(list) => ({ query: { a: list.join().length } }), /no value yet/],
    [(list) => ({ query: { a: unique(list)[0] } }), /iterated/],
    [(list) => ({ query: { a: `${asJson([list])}` } }), /params, query or headers/],
    [() => ({ query: { a: { b: [1] } } }), /nests too deep/],
    [() => ({ headers: new Headers() }), /plain object/]
  ]
  const fetch = { batch: () => t.fail('sent') }
  for (const [write, message] of cases) {
    await t.rejects(
      chain(fetch, (call) => call('GET', '/a', write(call('GET', '/b').body))),
      message,
      `${write}`
    )
  }
  await t.rejects(
    chain(fetch, (call) => call('PUT', '/files/{*}')),
    /no value for {\*}/
  )
  await t.rejects(
    chain(fetch, () => {}, { basePath: 1 }),
    /"basePath" must be/
  )
})

t.test('refOptions that do not fit are refused by name', async (t) => {
  const { app, state } = await library(t, { bodyLimit: 100_000 })
  const run = (sub) =>
    batch(app, [
      { id: 's', path: '/source' },
      { path: '/echo', ...sub }
    ])
  const one = (to, from, options, more) =>
    run({ refs: { [to]: `s#/${from}` }, refOptions: { [to]: options }, ...more })
  await t.rejects(run({ refOptions: { '/body': {} } }), /no target in/)
  await t.rejects(one('/body', 'body', { as: 'xml' }), /refOptions/)
  await t.rejects(one('/queryParams/a/b', 'body', { unique: true }), /has the target/)
  await t.rejects(one('/params/a/b', 'body', { as: 'json' }), /has the target/)
  for (const [forEach, options] of [
    ['s#/body', { join: ',' }],
    ['s#/results', { unique: true }]
  ]) { await t.rejects(run({ forEach, refOptions: { '/forEach': options } }), /only .*unique/) }
  const messageOf = async (...args) => json((await one(...args))[1]).message
  t.match(await messageOf('/body', 'statusCode', { unique: true }), /needs a list/)
  t.match(await messageOf('/body', 'body', { join: ',' }), /to be joined/)
  t.match(await messageOf('/queryParams/a/b', 'body', { as: 'json' }), /must be a JSON text/)
  state.text = JSON.stringify(Array(2000).fill(1))
  t.match(await messageOf('/body', 'body', { join: '-'.repeat(100) }), /bodyLimit/)
  state.text = JSON.stringify({ ...Array(2000).fill(1) })
  t.match(await messageOf(`/queryParams/${'n'.repeat(100)}`, 'body', {}), /fits no query/)
  t.strictSame(
    outcomes(
      await batch(app, [
        { id: 's', path: '/bytes' },
        { method: 'POST', path: '/echo', refs: { '/body': 's#/body' }, refOptions: { '/body': { as: 'json' } } }
      ])
    ),
    [200, 'INVALID_REQUEST']
  )
})
