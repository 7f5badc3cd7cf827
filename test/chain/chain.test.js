import { readFile } from 'node:fs/promises'
import { createRequire } from 'node:module'
import { gzipSync } from 'node:zlib'
import { chain as built } from 'fastify-multiplex/chain'
import t from 'tap'
import { serve } from '../client/helpers.js'

const { chain: required } = createRequire(import.meta.url)('fastify-multiplex/chain')
const bodies = (responses) => Promise.all(responses.map((response) => response.json()))

async function shop (t) {
  const saved = []
  const transaction = async (run) => {
    const pending = []
    await run(pending)
    saved.push(...pending)
  }
  const served = await serve(t, { transaction, maxRequests: 10 }, (app) => {
    app.get('/orders', async (_request, reply) =>
      reply
        .header('location', '/orders/1')
        .send({ items: [{ id: 1 }, { id: 2 }], none: [], map: 'm', 'a/~b': 0, many: Array(11).fill(1) })
    )
    app.get('/orders/:id', async ({ params: { id } }) => ({ id, owner: `user ${id}` }))
    app.post('/save', async ({ body, multiplex }) => multiplex.transaction.push(body))
  })
  return { ...served, saved, fetch: served.client() }
}

for (const [how, chain] of Object.entries({ import: built, require: required })) {
  t.test(`a list, its items and their owners are one batch (${how})`, async (t) => {
    const { fetch, wire, batches } = await shop(t)
    const {
      owners,
      nested: [none, label]
    } = await chain(fetch, (call) => {
      const { body } = call('GET', '/orders')
      const orders = body.items.map((item) => call('GET', '/orders/{id}', { params: item }))
      return {
        owners: orders.map((order) =>
          call('GET', '/echo/{name}', { params: { name: order.body.owner }, query: { first: orders[0].body.id } })
        ),
        nested: [body.none.map((item) => call('POST', '/echo', { body: item })), 'as it is']
      }
    })
    t.strictSame(
      (await bodies(owners)).map((echo) => echo.url),
      ['/echo/user%201?first=1', '/echo/user%202?first=1']
    )
    t.strictSame(
      [none, label, wire.length, batches[0].subs.map((sub) => sub.omitBody)],
      [[], 'as it is', 1, [true, true, false, false]]
    )
  })

  t.test(`a stand-in may be anywhere in the options (${how})`, async (t) => {
    const { fetch } = await shop(t)
    const [echo, read, listed] = await bodies(
      await chain(fetch, (call) => {
        const { body, headers, statusCode } = call('GET', '/orders')
        return [
          call('POST', '/echo/{a}/{b}', {
            params: { a: '{b}/?', b: body.map },
            query: { plain: [1, 2], none: undefined, status: statusCode, mixed: ['a&b', body.map] },
            headers: { accept: headers['Content-Type'] },
            body: { at: new Date(0), empty: null, list: [body['a/~b'], { 'x/y': body.items[1] }] }
          }),
          call('GET', headers.location),
          call('GET', '/echo', { query: { 'a b': [body.map] } })
        ]
      })
    )
    t.strictSame(
      [echo.url, echo.headers.accept],
      ['/echo/%7Bb%7D%2F%3F/m?plain=1&plain=2&mixed=a%26b&mixed=m&status=200', 'application/json; charset=utf-8']
    )
    t.strictSame(JSON.parse(echo.text), {
      at: '1970-01-01T00:00:00.000Z',
      empty: null,
      list: [0, { 'x/y': { id: 2 } }]
    })
    t.strictSame([read.id, listed.query], ['1', { 'a b': 'm' }])
  })

  t.test(`a failure of a call that was not returned is named (${how})`, async (t) => {
    const { fetch, saved } = await shop(t)
    const { far, list, tooLong, tolerant, unknown } = await chain(fetch, (call) => {
      const near = call('GET', '/echo', {
        query: { a: call('GET', '/status/{code}', { params: { code: 403 } }).statusCode }
      })
      const { body } = call('GET', '/orders')
      return {
        far: call('GET', '/echo', { query: { a: near.statusCode } }),
        list: near.body.map(() => call('GET', '/echo')),
        tooLong: body.many.map(() => call('GET', '/echo')),
        tolerant: call('GET', '/echo', { query: { a: call('GET', '/status/409', { okStatus: [409] }).statusCode } }),
        unknown: call('GET', '/echo', { query: { a: call('GET', '/echo', { query: { a: body.nope } }).statusCode } })
      }
    })
    t.strictSame(
      [far, ...list, ...tooLong, tolerant].map((response) => response.status),
      [424, 424, 413, 200]
    )
    t.strictSame(
      (await bodies([far, ...list, unknown])).map((error) => error.message),
      [...Array(2).fill('GET /status/403 failed with status 403'), 'GET /echo failed with status 424']
    )

    for (const options of [{ atomic: true }, { order: 'sequential', onError: 'stop' }]) {
      const last = await chain(
        fetch,
        (call) => {
          call('GET', '/status/500')
          return call('POST', '/save', { body: 'a' })
        },
        options
      )
      t.match(await last.json(), { message: 'GET /status/500 failed with status 500' })
    }
    await chain(
      fetch,
      (call) => {
        call('POST', '/save', { body: 'b' })
      },
      { atomic: true }
    )
    t.strictSame(saved, ['b'])
  })

  t.test(`what cannot be recorded throws before anything is sent, and says what to write (${how})`, async (t) => {
    const fetch = { batch: () => t.fail('sent') }
    const list = (call) => call('GET', '/a').body
    const cases = [
      [(call) => `/a/${list(call).id}`, /"body.id" is a future result.*params/],
      [(call) => list(call).id + 1, /params/],
      [(call) => JSON.stringify(list(call)), /params/],
      [(call) => list(call).id.toFixed(), /params/],
      [(call) => [...list(call)], /iterated.*\.map\(\)/],
      [(call) => ({ ...list(call) }), /iterated/],
      [(call) => list(call).filter(() => true), /\.map\(\)/],
      [(call) => list(call).then(() => {}), /cannot be awaited/],
      [async (call) => await call('GET', '/a'), /cannot be async/],
      [(call) => list(call).map((item) => item.map(() => call('GET', '/b'))), /inside a \.map/],
      [(call) => list(call).map((item) => item.id), /must make one call/],
      [(call) => list(call).map(() => undefined), /must make one call/],
      [(call) => list(call).map(() => call('GET', '/b').body), /must make one call/],
      [(call) => list(call).map(() => call('GET', '/b', { body: list(call) })), /must make one call/],
      [
        (call) => {
          let kept
          list(call).map((item) => {
            kept = item
            return call('GET', '/b')
          })
          call('POST', '/c', { body: kept })
        },
        /outside its \.map/
      ],
      [(call) => call('POST', '/b', { body: call('GET', '/a') }), /Use its body/],
      [(call) => ({ id: list(call).id }), /return a call/],
      [(call) => call('GET', '/a/{id}'), /params has no value for {id}/],
      [(call) => call('GET', '/a/{id}', { params: { id: '' } }), /no value/],
      [(call) => call('DELETE', '/a', { params: { state: 'old' } }), /use query/],
      [(call) => call('DELETE', '/a', { queryParams: {} }), /"queryParams" is no option/],
      [(call) => call('delete', '/a', { query: { id: [] } }), /lose that filter/],
      [(call) => call('GET', list(call).next, { query: new URLSearchParams('a=1') }), /future path/],
      [(call) => list(call).map((item, place) => call('POST', '/b', { body: { place } })), /no index/],
      [(call) => list(call).map((item) => item.id).length, /\.map\(\)/],
      [(call) => list(call).map((item) => item.tags.map((tag) => tag.id)), /flatMap/],
      [(call) => list(call).flatMap(() => call('GET', '/b')), /must make one call/],
      [(call) => call('POST', '/a', { body: new FormData() }), /FormData is not JSON/]
    ]
    for (const [record, message] of cases) {
      await t.rejects(chain(fetch, record), { name: 'TypeError', message }, `${record}`)
    }
    await chain({ batch: async () => [] }, (call) => {
      t.equal(list(call)[Symbol.toStringTag], undefined)
    })
  })
}

t.test('a batch that is turned away gives that answer for each call and each .map', async (t) => {
  const fetch = (
    await serve(t, { routeOptions: { onRequest: async (_request, reply) => reply.code(401).send() } })
  ).client()
  const [one, [many]] = await required(fetch, (call) => [
    call('GET', '/a'),
    call('GET', '/a').body.map(() => call('GET', '/b'))
  ])
  t.strictSame([one.status, many.status], [401, 401])
})

t.test('the built file is under 8 KB gzipped', async (t) => {
  const { length } = gzipSync(await readFile(new URL('../../dist/chain.js', import.meta.url)))
  t.ok(length < 8000, `${length} bytes`)
})

t.test('values of a list go into one call, and lists of lists are joined', async (t) => {
  const { fetch } = await shop(t)
  const { ids, each, search } = await required(fetch, (call) => {
    const { body } = call('GET', '/orders')
    const echoes = body.items.map((item) =>
      call('GET', '/echo', { query: { id: body.items.map(({ id }) => id), own: [item.id, 'x'] } })
    )
    return {
      ids: call('GET', '/echo', {
        query: { id: echoes.flatMap((echo) => echo.body.query.id.map((id) => id)).map((id) => id) }
      }),
      each: echoes
        .flatMap((echo) => echo.body.query.own)
        .map((own) => call('GET', '/echo/{own}', { params: { own, more: 1 }, distinct: true })),
      search: call('DELETE', '/echo', { query: new URLSearchParams('a=1&a=%26'), signal: undefined })
    }
  })
  t.strictSame(
    (await bodies([ids, ...each, search])).map(({ url }) => url),
    ['/echo?id=1&id=2&id=1&id=2', '/echo/1', '/echo/x', '/echo/2', '/echo/x', '/echo?a=1&a=%26']
  )
})

t.test('a missing batch route, and the cause of a 413, reach the caller', async (t) => {
  const { fetch, client, origin } = await shop(t)
  await t.rejects(
    required(client({ endpoint: `${origin}/none` }), (call) => call('GET', '/orders')),
    /Register the plugin/
  )
  const [only] = await built(fetch, (call) =>
    call('GET', '/orders')
      .body.many.map(() => call('GET', '/echo'))
      .map(() => call('GET', '/echo'))
  )
  t.match((await only.json()).message, /status 413: The list .* "maxRequests" \(10\)/)
})

t.test('fetch.batch is atomic when asked, and keeps its place among ordered calls', async (t) => {
  const { fetch, client, saved, ran } = await shop(t)
  await fetch.batch([{ method: 'POST', path: '/save', body: {} }, { path: '/status/400' }], { atomic: true })
  t.strictSame(saved, [])
  for (const [ordered, options] of [[client({ order: 'sequential' })], [client(), { order: 'sequential' }]]) {
    ran.length = 0
    const calls = [ordered('/echo/1', { method: 'PUT' }), built(ordered, (call) => call('PUT', '/echo/2'), options)]
    if (!options) calls.push(ordered('/echo/3'))
    await Promise.all(calls)
    t.strictSame(ran, ['PUT /echo/1', 'PUT /echo/2', 'GET /echo/3'].slice(0, calls.length))
  }
})

t.test('an atomic chain stays atomic through a wrapper of batch that drops the options', async (t) => {
  const { fetch, saved } = await shop(t)
  await required(
    { batch: (calls) => fetch.batch(calls) },
    (call) => [call('POST', '/save', { body: {} }), call('GET', '/status/400')],
    { atomic: true }
  )
  t.strictSame(saved, [])
})

t.test('calls may share their params, and their options may hold other things', async (t) => {
  const { fetch } = await shop(t)
  const step = { method: 'POST', path: '/echo', label: 'first', params: { tenant: 'acme' } }
  const echoes = await bodies(
    await required(fetch, (call) => [call(step.method, step.path, step), call('GET', '/echo/{tenant}', step)])
  )
  t.strictSame(
    echoes.map(({ url }) => url),
    ['/echo', '/echo/acme']
  )
})
