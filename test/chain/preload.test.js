import { createRequire } from 'node:module'
import { QueryClient } from '@tanstack/query-core'
import createClient from 'openapi-fetch'
import t from 'tap'
import { BATCH, serve } from '../client/helpers.js'
import { gate } from '../helpers.js'
import { clockOf } from './helpers.js'
import { recipe } from '../recipes.js'

const { preload } = createRequire(import.meta.url)('fastify-multiplex/chain')

async function library (t, options) {
  const state = { titles: {}, hold: undefined }
  const served = await serve(t, options, (app) => {
    app.get('/books', async ({ query: { ids = '1,2,3' } }) => ({ items: ids.split(',').map((id) => ({ id })) }))
    app.get('/books/:id', async ({ params: { id }, headers }, reply) => {
      const title = state.titles[id]
      if (id === 'slow' || id === 'login') await state.hold
      if (id === 'login') reply.header('set-cookie', 'session=1')
      return id === '0' ? reply.code(404).send({}) : { title, owner: `home${id % 2}`, for: headers.authorization }
    })
    app.put('/books/:id', async ({ params, body }) => {
      state.titles[params.id] = body
      return {}
    })
    app.get('/readers/:name', async ({ params }) => params)
  })
  const ways = []
  const fetch = served.client({ onCall: ({ way }) => ways.push(way) })
  const wayOf = async (...args) => {
    await fetch(...args)
    return ways.at(-1)
  }
  return { ...served, state, fetch, wayOf }
}

const shelf = (ids) => (call) =>
  call('GET', '/books', { query: { ids } })
    .body.items.map(({ id }) => call('GET', '/books/{id}', { params: { id } }))
    .map(({ body }) => call('GET', '/readers/{name}', { params: { name: body.owner }, distinct: true }))
const read = async (fetch, ...args) => (await fetch(...args)).json()

t.test('nested reads take one request, and each element arrives while a slow one is running', async (t) => {
  const { fetch, wire, state, origin } = await library(t)
  state.hold = gate()
  const loading = preload(fetch, shelf('slow,1,0'))
  t.equal((await read(fetch, '/books?ids=slow,1,0')).items.length, 3)
  const slow = fetch('/books/slow')
  t.strictSame(await read(fetch, `/readers/${(await read(fetch, '/books/1')).owner}`), { name: 'home1' })
  t.match(await fetch('/books/0'), { status: 404, url: `${origin}/books/0` })
  state.hold.open()
  t.strictSame([(await slow).status, await loading, wire], [200, undefined, [BATCH]])
})

t.test('a result answers one call, with the same credentials and headers', async (t) => {
  const { fetch, wayOf } = await library(t)
  const headers = { authorization: 'ann' }
  const load = () =>
    preload(
      fetch,
      (call) => [
        call('GET', '/books/1'),
        call('GET', '/books/2', { headers: { Accept: 'text/csv', prefer: undefined } }),
        call('GET', '/text/a')
      ],
      { headers }
    )
  const others = [
    { headers, credentials: 'omit' },
    { headers, cache: 'no-store' },
    { headers, method: 'HEAD' },
    { headers: { ...headers, accept: 'text/csv' } },
    { headers: { authorization: 'bob' } }
  ]
  for (const init of others) t.equal(await load().then(() => wayOf('/books/1', init)), 'direct', JSON.stringify(init))
  t.equal(await wayOf('/books/1'), 'direct')
  const asJson = { headers: { ...headers, accept: 'application/json', traceparent: '1' } }
  const ways = [
    await wayOf('/books/1', asJson),
    await wayOf('/books/1', asJson),
    await wayOf('/text/a', asJson),
    await wayOf('/books/2', { headers })
  ]
  t.strictSame(
    ways,
    ['preloaded', 'direct', 'direct', 'direct'],
    'and the response of another user has not evicted it'
  )
  t.equal(await load().then(() => wayOf('/books/2', { headers: { ...headers, accept: 'text/csv' } })), 'preloaded')
})

t.test('a query, a path and a header that references fill', async (t) => {
  const { fetch, wayOf } = await library(t)
  const loading = preload(fetch, (call) => {
    const ids = call('GET', '/books').body.items.map(({ id }) => id)
    const echo = call('GET', '/echo', { query: { id: ids, none: undefined } })
    call('GET', echo.body.url)
    call('GET', '/text/a', { headers: { prefer: echo.statusCode } })
  })
  const unknown = wayOf('/text/unknown')
  const url = '/echo?id=1&id=2&id=3'
  t.equal(await unknown, 'direct')
  await loading
  t.strictSame(
    [await wayOf(url), await wayOf(url), await wayOf(url), await wayOf('/text/a')],
    ['preloaded', 'preloaded', 'direct', 'direct']
  )
})

t.test('a result that does not name its query, or that comes after the end, answers nothing', async (t) => {
  const { client, wire } = await library(t)
  const asJson = (url, init) =>
    globalThis.fetch(url, { ...init, signal: null, headers: { ...init?.headers, accept: 'application/json' } })
  const fetch = client({ fetch: asJson })
  await preload(fetch, (call) => call('GET', '/echo', { query: { id: call('GET', '/books/1').body.owner } }))
  t.equal((await read(fetch, '/echo')).url, '/echo')
  const controller = new AbortController()
  await Promise.all([preload(fetch, shelf(), { signal: controller.signal }), controller.abort()])
  await fetch('/books/2')
  t.strictSame(wire, [BATCH, 'GET /echo', BATCH, 'GET /books/2'])
})

t.test('time, a write, a changed cookie and its signal drop all of it', async (t) => {
  const { fetch, wayOf } = await library(t)
  const clock = clockOf(t)
  const document = { cookie: '' }
  t.intercept(globalThis, 'document', { value: document, configurable: true })
  const endings = [
    () => clock.pass(10_000),
    () => fetch('/echo', { method: 'post', keepalive: true }),
    () => fetch.batch([{ method: 'put', path: '/echo' }]),
    () => {
      document.cookie = 'user=bob'
    },
    (controller) => controller.abort()
  ]
  for (const end of endings) {
    const controller = new AbortController()
    await preload(fetch, shelf(), { signal: controller.signal })
    t.equal(await wayOf('/books/1'), 'preloaded')
    await end(controller)
    t.equal(await wayOf('/books/2'), 'direct', `${end}`)
  }
  await Promise.all([fetch('/echo', { method: 'PUT' }), preload(fetch, shelf())])
  await preload(fetch, shelf(), { signal: AbortSignal.abort() })
  t.equal(await wayOf('/books/1'), 'direct')
})

t.test('a cookie that comes late is fetched again, and then its route is waited for', async (t) => {
  const { fetch, state, ran } = await library(t)
  state.hold = gate()
  preload(fetch, shelf('login'))
  await fetch('/books?ids=login')
  state.hold.open()
  t.match((await fetch('/books/login')).headers.get('set-cookie'), 'session=1')
  ran.length = 0
  state.hold = new Promise((resolve) => setTimeout(resolve, 30))
  await preload(fetch, shelf('login'))
  t.match((await fetch('/books/login')).headers.get('set-cookie'), 'session=1')
  t.equal(ran.filter((line) => line === 'GET /books/login').length, 1)
})

t.test('what it cannot get is fetched as usual, and a write is refused', async (t) => {
  for (const options of [
    { path: '/elsewhere' },
    { maxRequests: 3 },
    { allow: ({ url }) => url !== '/books/1' },
    { earlyResults: false }
  ]) {
    const { fetch } = await library(t, options)
    const loading = preload(fetch, shelf())
    t.strictSame([(await read(fetch, '/books/1')).owner, await loading], ['home1', undefined])
    t.throws(() => preload(fetch, (call) => call('PUT', '/books/1')), /cannot take a write: PUT/)
  }
  t.throws(() => preload(globalThis.fetch, shelf()), /createMultiplexFetch/)
})

t.test('recipe: openapi-fetch and TanStack Query', async (t) => {
  const { fetch, origin, wire } = await library(t)
  const api = await recipe('openapi-fetch', { createClient, fetch, location: { origin } }, 'api')
  const queryClient = new QueryClient()
  t.teardown(() => queryClient.clear())
  const { loader, bookQuery } = await recipe('tanstack', { api, fetch, preload, queryClient }, '{ loader, bookQuery }')
  for (let visit = 0; visit < 2; visit++) {
    const books = await Promise.all((await loader()).items.map(({ id }) => queryClient.fetchQuery(bookQuery(id))))
    t.strictSame([books.map(({ owner }) => owner), wire], [['home1', 'home0', 'home1'], [BATCH]])
  }
})
