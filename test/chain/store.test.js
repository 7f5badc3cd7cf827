// The store of preloaded results: no call waits for a guess, time never runs backwards, and a miss is visible.
import fc from 'fast-check'
import t from 'tap'
import { serve } from '../client/helpers.js'
import { gate, holdTimers, turn, until } from '../helpers.js'
import { clockOf, preload } from './helpers.js'

/** A route whose URL is in `held` answers, with the version that it has read before, when that gate opens. */
async function shop (t, options) {
  const state = { version: 1, status: 200, held: new Map() }
  const served = await serve(t, options, (app) =>
    app
      .get('/v/*', async ({ url, multiplex }, reply) => {
        const { version, status } = state
        if (multiplex) await state.held.get(url)
        return reply.code(status).send({ url, version, ids: [1, 2] })
      })
      .put('/v/*', async ({ url }) => {
        await state.held.get(`PUT ${url}`)
        return ++state.version
      })
  )
  const [calls, told] = [[], []]
  const make = (more) => served.client({ onCall: (call) => calls.push(call), ...more })
  const fetch = make()
  const onPreload = ({ url, outcome, reason }) => told.push([url, outcome, reason].filter(Boolean).join(' '))
  const hold = (url) => {
    state.held.set(url, gate())
    return state.held.get(url)
  }
  const get = async (url, init) => `${(await (await fetch(url, init)).json()).version} ${calls.at(-1).way}`
  const load = (urls, more) =>
    preload(fetch, (call) => [urls].flat().map((url) => call('GET', url)), { onPreload, ...more })
  return { ...served, state, fetch, make, calls, told, onPreload, hold, get, load }
}
const each = (call) => call('GET', '/v/list').body.ids.map((id) => call('GET', '/v/{id}', { params: { id } }))

t.test('a call waits only when its exact URL is known to be on the way', async (t) => {
  const { fetch, hold, get, told, onPreload } = await shop(t)
  const [list, second] = [hold('/v/list'), hold('/v/2')]
  const loading = preload(fetch, each, { onPreload })
  t.equal(await get('/v/1'), '1 direct', 'not before the source has come')
  list.open()
  await get('/v/list')
  t.equal(await get('/v/3'), '1 direct', 'nor for a list that lacks it')
  const waiting = get('/v/2')
  await turn()
  second.open()
  t.strictSame([await waiting, await loading], ['1 preloaded', undefined])
  t.match(told, ['/v/list used', /^.v.1 dropped There is a newer response/, '/v/2 used'])
})

t.test('a newer preload or response outranks an older result, whichever arrives first', async (t) => {
  const { fetch, state, hold, get, load, ran } = await shop(t)
  for (let hover = 0; hover < 3; hover++) await load('/v/a').then(() => state.version++)
  t.strictSame([await get('/v/a'), await get('/v/a')], ['3 preloaded', '4 direct'])

  for (const seeNewer of [
    () => get('/v/1', { cache: 'no-store' }),
    () => get('/v/1', { keepalive: true }),
    () => fetch.batch([{ path: '/v/1' }]),
    () => load('/v/1').then(() => get('/v/1'))
  ]) {
    const slow = hold('/v/list')
    const loading = preload(fetch, each)
    await seeNewer()
    slow.open()
    await loading
    t.strictSame([await get('/v/1'), await get('/v/2')], ['4 direct', '4 preloaded'], `${seeNewer}`)
  }

  const old = hold('/v/b')
  load('/v/b')
  const waiting = fetch('/v/b')
  await until(() => ran.includes('GET /v/b'))
  state.held.clear()
  state.version++
  await load('/v/b')
  t.strictSame(
    [await get('/v/b'), (await (await waiting).json()).version],
    ['5 preloaded', 5],
    'also for a call that is waiting'
  )
  old.open()
})

t.test('a passing error goes only to a call that was waiting for it', async (t) => {
  const { state, get, load, told } = await shop(t)
  for (state.status of [401, 408, 429, 503]) {
    t.strictSame(await Promise.all([load('/v/a'), get('/v/a')]), [undefined, '1 preloaded'])
    await load('/v/a')
    t.strictSame([await get('/v/a'), told.at(-1)], ['1 direct', `/v/a failed It got status ${state.status}`])
  }
})

t.test('URLs match as the server reads them, and onCall names the difference of a near miss', async (t) => {
  const { fetch, calls, load } = await shop(t)
  const cases = [
    ['/v/a?x=1&y=%20', '/v/a?y=+&x=1'],
    ['/v/%c3%a9%41%2f', '/v/éA%2F'],
    ['/v/%40me', '/v/@me', /spelling of its path/],
    ['/v/%2540', '/v/%40', /alone/],
    ['/v/b?x=1&x=2', '/v/b?x=2&x=1', /parameter "x"/],
    ['/v/c', '/v/c?page=2', /parameter "page"/],
    ['/v/d?q=%E9', '/v/d?q=%E8', /differs/],
    ['/v/e', '/v/e', /"range"/, { headers: { range: 'a=0-9' } }],
    ['/v/f', '/v/f', /"credentials"/, { credentials: 'omit' }],
    ['/v/%E9', '/v/%E9']
  ]
  for (const [preloaded, url, reason, init] of cases) {
    await load(preloaded)
    await fetch(url, init)
    t.match(calls.at(-1), reason ? { way: 'direct', reason } : { way: 'preloaded' }, url)
  }
})

t.test('a call that asks for JSON and waits is sent after all when the result is no JSON', async (t) => {
  const { fetch, calls, load } = await shop(t)
  await Promise.all([load('/text/a'), fetch('/text/a', { headers: { accept: 'application/json' } })])
  t.equal(calls.at(-1).way, 'direct')
})

t.test('an abort in the same tick, and a write to another origin, lose no result', async (t) => {
  const [{ fetch, get, load }, other] = [await shop(t), await shop(t)]
  await load('/v/a')
  const controller = new AbortController()
  const aborted = t.rejects(fetch('/v/a', { signal: controller.signal }))
  await undefined
  controller.abort()
  await Promise.all([aborted, fetch(`${other.origin}/v/a`, { method: 'PUT' })])
  t.equal(await get('/v/a'), '1 preloaded')
})

t.test('nothing is preloaded for some seconds after a write whose end is not known', async (t) => {
  const { fetch, get, load, told } = await shop(t)
  const clock = clockOf(t)
  for (const write of [
    () => fetch('/v/a', { method: 'PUT', signal: AbortSignal.abort() }).catch(() => {}),
    () => fetch('/status/504', { method: 'PUT' })
  ]) {
    await write()
    await load('/v/a')
    t.strictSame([await get('/v/a'), told.at(-1)], ['1 direct', '/v/a dropped A write may be running'])
    clock.pass(5000)
    await load('/v/a')
    t.equal(await get('/v/a'), '1 preloaded')
  }
})

t.test('under an order, a read that waits stays ahead of a later write', async (t) => {
  const { make, hold } = await shop(t)
  const [fetch, slow] = [make({ order: 'sequential' }), hold('/v/slow')]
  await preload(fetch, (call) => call('GET', '/v/ready'))
  preload(fetch, (call) => call('GET', '/v/slow'))
  const calls = [fetch('/v/ready'), fetch('/v/slow'), fetch('/v/a', { method: 'PUT' })]
  slow.open()
  t.match(await Promise.all(calls.map(async (call) => (await call).json())), [{ version: 1 }, { version: 1 }, 2])
})

t.test('a call that waits outlasts the 10 seconds, and only onPreload needs a timer', async (t) => {
  const { fetch, hold, get, load, told } = await shop(t)
  const [clock, slow, timers] = [clockOf(t), hold('/v/slow'), holdTimers(t, 10_000)]
  preload(fetch, (call) => call('GET', '/v/slow'))
  const waiting = get('/v/slow')
  clock.pass(10_000)
  await get('/v/other')
  slow.open()
  t.strictSame([await waiting, timers.fire(10_000)], ['1 preloaded', false])
  await load('/v/a')
  timers.fire(10_000)
  await turn()
  t.strictSame(told, ['/v/a unused No call has asked for it'])
})

t.test('onPreload hears once of each call that failed, and what it throws harms nothing', async (t) => {
  const { fetch, make, origin, told, onPreload, get } = await shop(t)
  await preload(
    fetch,
    (call) => {
      const { body } = call('GET', '/v/list')
      return [
        call('GET', '/gone'),
        call('GET', '/excluded'),
        call('GET', '/v/{id}', { params: { id: body.renamed } }),
        body.gone.map(() => call('GET', '/v/each'))
      ]
    },
    { onPreload }
  )
  await preload(make({ endpoint: `${origin}/none` }), each, { onPreload })
  await turn()
  t.match(told.toSorted(), [
    /^.excluded failed .*This route/,
    /^.gone failed .*no such route/,
    /^.v.each failed .*needs a list/,
    /^.v.list failed .*404/,
    /^.v.{id} failed .*renamed/,
    /^.v.{id} failed .*404/
  ])
  await preload(fetch, each, {
    onPreload () {
      throw new Error('mine')
    }
  })
  t.equal(await get('/v/1'), '1 preloaded')
  t.throws(() => preload(fetch, each, { onPreload: true }), /"onPreload" must be a function/)
})

t.test('in random pages, no call waits for a guess, and none sees an older version than it could alone', async (t) => {
  const { make, state, hold, ran } = await shop(t)
  const clock = clockOf(t)
  const kind = fc.constantFrom(
    'preload',
    'preload',
    'slow preload',
    'page',
    'page',
    'read',
    'change',
    'write',
    'aborted write',
    'aborted read',
    'pause'
  )
  let preloaded = 0

  await fc.assert(
    fc.asyncProperty(
      fc.array(fc.tuple(kind, fc.integer({ min: 1, max: 3 })), { minLength: 6, maxLength: 14 }),
      fc.constantFrom(undefined, 'sequential'),
      async (steps, order) => {
        const fetch = make({
          order,
          onCall: ({ way }) => {
            if (way === 'preloaded') preloaded++
          }
        })
        const [seen, loadings] = [new Map(), []]
        let written = 0
        async function read (url) {
          const { version, url: answered } = await (await fetch(url)).json()
          if (answered !== url || version < Math.max(seen.get(url) ?? 0, written)) {
            throw new Error(`${url} got ${answered} at version ${version}`)
          }
          seen.set(url, version)
        }
        const releaseAll = () => {
          for (const held of state.held.values()) held.open()
          state.held.clear()
        }

        for (const [kind, id] of steps) {
          // Nothing opens this gate before the next page, so a read that waited for it would never end.
          if (kind === 'slow preload' && !state.held.has('/v/slow')) hold('/v/slow')
          if (kind === 'slow preload') {
            loadings.push(
              preload(fetch, (call) =>
                call('GET', '/v/slow').body.ids.map((id) => call('GET', '/v/{id}', { params: { id } }))
              )
            )
          }
          if (kind === 'preload') loadings.push(preload(fetch, each))
          if (kind === 'page') {
            await read('/v/list').then(() => Promise.all([read('/v/1'), read('/v/2'), releaseAll()]))
          }
          if (kind === 'read') await read(`/v/${id}`)
          if (kind === 'change') state.version++
          if (kind === 'write') written = await (await fetch('/v/a', { method: 'PUT' })).json()
          if (kind === 'pause') await turn()
          const controller = new AbortController()
          if (kind === 'aborted read') {
            await Promise.allSettled([fetch(`/v/${id}`, { signal: controller.signal }), controller.abort()])
          }
          if (kind !== 'aborted write') continue
          const [running, before, started] = [hold('PUT /v/b'), state.version, ran.length]
          await Promise.allSettled([
            fetch('/v/b', { method: 'PUT', signal: controller.signal }),
            until(() => ran.includes('PUT /v/b', started)).then(() => controller.abort())
          ])
          await preload(fetch, each)
          running.open()
          await until(() => state.version > before)
          written = state.version
          clock.pass(5000)
        }
        releaseAll()
        await Promise.all(loadings)
      }
    ),
    { seed: Number(process.env.SEED ?? 1), numRuns: Number(process.env.RUNS ?? 40), endOnFailure: true }
  )
  t.ok(preloaded > 20, `${preloaded} calls were preloaded`)
})

t.test('text, an okStatus, a whole path and a runtime without streams give their URLs too', async (t) => {
  const { make, calls, told, onPreload } = await shop(t, {})
  const body = Object.getOwnPropertyDescriptor(Response.prototype, 'body')
  delete Response.prototype.body
  const fetch = make()
  Object.defineProperty(Response.prototype, 'body', body)
  await preload(
    fetch,
    (call) => [
      call('GET', '/v/{text}', { params: { text: call('GET', '/status/404', { okStatus: [404] }).body } }),
      call('GET', '/v/{none}', {
        params: { none: call('GET', '/v/a', { query: { n: 1 } }).body.ids.map((id) => id.none) }
      }),
      call('GET', '/packed/br')
    ],
    { onPreload }
  )
  await fetch('/v/text')
  t.equal(calls.at(-1).way, 'preloaded')
  t.match(told.toSorted(), [/^.packed.br failed It cannot be decoded/, '/v/text used', /^.v.{none} failed/])
})

t.test('a small result that overtakes its large source is kept', async (t) => {
  const slow = gate()
  const { client } = await serve(t, {}, (app) =>
    app
      .get('/v/list', async () => ({ ids: [1, 2] }))
      .get('/large/:id', async ({ params }) => ({ ...params, text: 'x'.repeat(20_000) }))
      .get('/small/:id', async ({ params }) => (params.id === '2' ? slow.then(() => 'slow') : 'quick'))
  )
  const ways = []
  const fetch = client({ onCall: ({ way }) => ways.push(way) })
  const loading = preload(fetch, (call) =>
    call('GET', '/v/list')
      .body.ids.map((id) => call('GET', '/large/{id}', { params: { id } }))
      .map(({ body }) => call('GET', '/small/{id}', { params: { id: body.id } }))
  )
  for (const path of ['/v/list', '/large/1', '/large/2']) await fetch(path)
  slow.open()
  await loading
  t.strictSame([await (await fetch('/small/1')).text(), ways], ['quick', Array(4).fill('preloaded')])
})
