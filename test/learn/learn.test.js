// Visits, storage, and servers that cannot preload.
import { readFileSync } from 'node:fs'
import { setTimeout as sleep } from 'node:timers/promises'
import { gzipSync } from 'node:zlib'
import axios from 'axios'
import t from 'tap'
import { clockOf } from '../chain/helpers.js'
import { gate, holdTimers } from '../helpers.js'
import { recipe } from '../recipes.js'
import { KEY, learn, memory, site } from './helpers.js'

const respond = (path, { headers }) => ({
  ownerId: path.length + 100,
  tagIds: [path.length, 3],
  user: headers.authorization,
  note: 'private text'
})
const order = (id) => async (get) => get(`/owners/${(await get(`/orders/${id}`)).ownerId}`)
const tagged = (id) => async (get) => {
  const { ownerId, tagIds } = await get(`/orders/${id}`)
  return Promise.all([get(`/owners/${ownerId}`), get(`/tags?ids=${tagIds}`)])
}

t.test("what is stored serves a new page and another user, with that user's credentials", async (t) => {
  const { page } = await site(t, respond)
  const [storage, told] = [memory(), []]
  await page({ storage }).open('/orders/11', order(11))
  t.match(
    await page({ storage, onPreload: ({ outcome }) => told.push(outcome) }, { user: 'bob' }).open(
      '/orders/1234',
      order(1234)
    ),
    { requests: 1, value: { user: 'bob' } }
  )
  t.strictSame(told, ['used', 'used'])
})

t.test('the sample of version 1 is read, by every release', async (t) => {
  const { page } = await site(t, (path) => ({
    ownerId: path.length,
    lines: [{ sku: 'a' }, { sku: 'b' }, { sku: 'a' }]
  }))
  const storage = memory(readFileSync(new URL('version-1.json', import.meta.url), 'utf8'))
  t.match(await page({ storage }).open('/#/orders/77?tab=notes', sampleScreen(77)), { requests: 1, wasted: 0 })
})

function sampleScreen (id) {
  return async (get) => {
    const { ownerId, lines } = await get(`/orders/${id}?view=notes`, { headers: { accept: 'application/json' } })
    const skus = lines.map(({ sku }) => sku)
    const filter = encodeURIComponent(JSON.stringify({ sku: [...new Set(skus)] }))
    await Promise.all([
      get(`/owners/${ownerId}`),
      get(`/stock?filter=${filter}`),
      get(`/prices?sku=${skus.join('&sku=')}`),
      get('/products/a'),
      get('/products/b')
    ])
  }
}

t.test('no secret and no data is stored, and forget() leaves nothing', async (t) => {
  const { page } = await site(t, () => ({
    owner: 'jakob',
    friends: ['karin', 'linus', 'moira', 'nadia'],
    note: 'private text'
  }))
  const storage = memory()
  const { open, learner } = page({ storage }, { user: 'Bearer abcdefghijklmn' })
  await open('/reset/pagesecret?code=querysecret', async (get) => {
    await get('/first', { headers: { 'x-tenant': 'acme' } })
    await get('/first')
    const paths = [
      '/users/jakob',
      '/users/linus',
      '/a?api_key=k1',
      `/a?filter=${encodeURIComponent('{"accessToken":"k2"}')}`,
      '/token/k3',
      '/a?t=abcdefghijklmn',
      '/files/0a1b2c3d4e5f6a7b8c9d0e1f',
      '/a?to=ann@home.test',
      "/a?$filter=Mail eq 'ann@home.test' and Id eq 7",
      '/files?0a1b2c3d4e5f6a7b8c9d0e1f',
      `/a?filter=${encodeURIComponent('{"ann@home.test":1}')}`,
      '/check/pagesecret'
    ]
    for (const path of paths) await get(path)
    await get('/conditional', { headers: { 'if-none-match': 'etag' } })
  })
  t.match(storage.items.get(KEY), /users/)
  t.notMatch(storage.items.get(KEY), /Bearer|abcdef|acme|private|jakob|linus|k\d|0a1b|home|secret|conditional/)
  learner.visit('/orders/1')
  learner.forget()
  await sleep(5)
  t.equal(storage.items.size, 0)
})

t.test('storage that is damaged, newer, full or asynchronous harms no call', async (t) => {
  const { page } = await site(t, respond)
  const fail = () => {
    throw new Error('quota')
  }
  const good = memory()
  await page({ storage: good }).open('/orders/11', order(11))
  const text = good.items.get(KEY)
  const damaged = [
    '{"v":',
    '[1,null]',
    text.replace('"version":1', '"version":2'),
    text.replaceAll('"from"', '"gone"'),
    text.replace('"rules"', '"gone"')
  ]
  for (const storage of [
    ...damaged.map(memory),
    { getItem: fail, setItem: fail, removeItem: fail },
    { ...memory(), setItem: fail }
  ]) {
    const { open } = page({ storage })
    t.strictSame(
      [(await open('/orders/12', order(12))).requests, (await open('/orders/13', order(13))).requests],
      [2, 1]
    )
  }
  const { open } = page({ storage: { getItem: async () => text, setItem: async () => fail(), removeItem: fail } })
  await sleep(1)
  for (const id of [12, 13]) t.equal((await open(`/orders/${id}`, order(id))).requests, 1)
})

t.test('two tabs add to one storage, which keeps the last 200 KB', async (t) => {
  const { page } = await site(t, respond)
  const storage = memory()
  const tabs = [page({ storage }), page({ storage })]
  const long = (name) => async (get) => {
    for (let n = 0; n < 8; n++) await get(`/${name}?${name}${n}=${'x'.repeat(7000)}`)
  }
  for (const [place, name] of ['a', 'b', 'c', 'a', 'd'].entries()) await tabs[place % 2].open(`/${name}`, long(name))
  t.ok(storage.items.get(KEY).length <= 200_000)
  t.strictSame(
    JSON.parse(storage.items.get(KEY)).screens.map(
      ({ rules }) => rules[0].slots[1].text ?? rules[0].template.split('?')[1][0]
    ),
    ['d', 'a', 'c']
  )
})

t.test('reads that are turned down, fail, stay fresh or follow a write are not preloaded', async (t) => {
  const { page, ran } = await site(t, (path, request, reply) => {
    if (path === '/missing') reply.code(404)
    if (path === '/fresh') reply.header('cache-control', 'max-age=60')
    return respond(path, request)
  })
  const storage = memory()
  const { open, fetch } = page({ storage, shouldLearn: ({ url }) => !url.endsWith('/seen') })
  await open('/orders/11', async (get) => {
    await order(11)(get)
    await Promise.allSettled([get('/seen'), get('/missing'), get('/fresh'), get('/head', { method: 'HEAD' })])
    await fetch('/api/pay', { method: 'POST' })
    await get('/receipt')
  })
  t.match(await open('/orders/12', order(12)), { requests: 1 })
  t.notMatch(ran.join(), /seen|missing|fresh|head|receipt/)
  await page({ storage, shouldLearn: ({ url }) => !url.includes('/owners') }).open('/orders/13', (get) =>
    get('/orders/13')
  )
  t.notMatch(ran.join(), /owners/, 'also when they were learned before')
})

t.test('a visit that is cut short counts no misses, and the next one may follow at once', async (t) => {
  let slow
  const { page } = await site(t, async (path, request) => {
    await slow
    return respond(path, request)
  })
  const { open, get, learner } = page({})
  learner.visit('/orders/11')
  await order(11)(get)
  t.equal((await open('/orders/12', order(12))).requests, 1)
  for (const id of [13, 14, 15]) {
    slow = gate()
    learner.visit(`/orders/${id}`)
    const controller = new AbortController()
    const calls = [get(`/orders/${id}`), t.rejects(get('/other', { signal: controller.signal }))]
    controller.abort()
    learner.visit('/')
    await sleep(5)
    slow.open()
    await Promise.all(calls)
  }
  t.equal((await open('/orders/16', order(16))).requests, 1)
})

t.test(
  'in a page, a change of location begins a visit, and input, hiding and 2 seconds without a read end it',
  async (t) => {
    const { page, origin, wire } = await site(t, respond)
    const document = {
      defaultView: new EventTarget(),
      hidden: false,
      get baseURI () {
        return globalThis.location.href
      }
    }
    const location = new URL(`${origin}/`)
    t.intercept(globalThis, 'location', { value: location, configurable: true })
    t.intercept(globalThis, 'document', { value: document, configurable: true })
    const timers = holdTimers(t, 2000)
    const fire = (type) => document.defaultView.dispatchEvent(new Event(type))
    const hide = () => {
      document.hidden = true
      fire('visibilitychange')
      document.hidden = false
    }

    for (const end of [
      () => fire('pointerdown'),
      () => fire('keydown'),
      () => fire('pagehide'),
      hide,
      () => timers.fire(2000)
    ]) {
      const storage = memory()
      const { get, learner } = page({ storage }, { fetch: (url, init) => fetch(new URL(url, origin), init) })
      location.pathname = '/orders/11'
      fire('popstate')
      await order(11)(get)
      await sleep(5)
      end()
      await get('/after')
      await sleep(5)
      t.match(storage.items.get(KEY), /^(?!.*after).*owners/, `${end}`)

      wire.length = 0
      learner.visit('12')
      const { ownerId } = await get('/orders/12')
      location.pathname = '/orders/12'
      await get(`/owners/${ownerId}`)
      t.equal(wire.length, 1, 'a visit that a router has announced goes on when location follows')
      learner.forget()
    }
  }
)

t.test('a server without the plugin, or one that refuses refOptions, is asked once an hour', async (t) => {
  const clock = clockOf(t)
  const older = {
    routeOptions: {
      preHandler: async ({ body }, reply) => (body.some((sub) => sub.refOptions) ? reply.code(400).send() : undefined)
    }
  }
  for (const options of [{ path: '/elsewhere' }, older]) {
    const { page } = await site(t, respond, options)
    const storage = memory()
    const failures = []
    await page({ storage }).open('/orders/11', tagged(11))
    for (const wait of [0, 0, 3_600_000]) {
      let failed = 0
      clock.pass(wait)
      const { value } = await page({
        storage,
        onPreload: ({ outcome }) => {
          if (outcome === 'failed') failed = 1
        }
      }).open('/orders/123', tagged(123))
      t.equal(value.length, 2)
      failures.push(failed)
    }
    t.strictSame(failures, [1, 0, 1])
  }
})

t.test('a passing refusal pauses nothing, and neither does a write that is in flight', async (t) => {
  let isDown = false
  const { page } = await site(t, respond, {
    routeOptions: { onRequest: async (_request, reply) => (isDown ? reply.code(503).send() : undefined) }
  })
  const { open, fetch } = page({})
  const requests = []
  for (isDown of [false, true, true, false]) requests.push((await open('/orders/11', order(11))).requests)
  const writing = fetch('/api/save', { method: 'POST' })
  await open('/orders/11', order(11))
  await writing
  t.strictSame([...requests, (await open('/orders/11', order(11))).requests], [2, 3, 3, 1, 1])
})

t.test('responses without streams are learned from too', async (t) => {
  const { page } = await site(t, respond)
  const withoutStream = (response) => Object.defineProperty(response, 'body', { value: undefined })
  const fetch = async (...args) => {
    const response = await globalThis.fetch(...args)
    return Object.assign(response, { clone: () => withoutStream(Response.prototype.clone.call(response)) })
  }
  const { open } = page({}, { fetch })
  await open('/orders/11', order(11))
  t.equal((await open('/orders/123', order(123))).requests, 1)
})

t.test('recipes: axios, a read that has an effect, and a shipped file', async (t) => {
  const { page, origin, wire, ran } = await site(t, respond)
  let shipped
  for (const id of [11, 123]) {
    const [{ fetch }, localStorage] = [page(), memory()]
    const storage = await recipe('shipped', { localStorage, shipped }, 'storage')
    const learner = await recipe('should-learn', { learn, fetch, storage }, 'learner')
    const api = await recipe('axios', { axios, fetch }, 'api')
    wire.length = ran.length = 0
    learner.visit(`/orders/${id}`)
    await order(id)(async (path) => (await api.get(`${origin}/api${path}`)).data)
    if (!shipped) await api.get(`${origin}/api/seen`)
    learner.visit('/')
    await sleep(5)
    shipped = JSON.parse(localStorage.getItem(KEY))
  }
  t.strictSame([wire.length, ran.length], [1, 2])
})

t.test("the README's line stores what the page has learned", async (t) => {
  const [{ fetch, get }, localStorage] = [(await site(t, respond)).page(), memory()]
  const learning = t.captureFn(learn)
  await recipe('learn', { createMultiplexFetch: () => fetch, learn: learning, localStorage })
  const learner = learning.calls[0].returned
  learner.visit('/orders/11')
  await order(11)(get)
  learner.visit('/')
  await sleep(5)
  t.equal(JSON.parse(localStorage.getItem(KEY)).screens[0].rules.length, 2)
})

t.test('a wrong argument throws', async (t) => {
  const { fetch } = (await site(t, respond)).page()
  t.throws(() => learn(globalThis.fetch), /createMultiplexFetch/)
  t.throws(() => learn(fetch, { shouldLearn: true }), /"shouldLearn" must be a function/)
  learn(fetch)
  t.throws(() => learn(fetch), /already/)
})

t.test('the built file, which has its own copy of the preload store, is under 11.5 KB gzipped', async (t) => {
  const { length } = gzipSync(readFileSync(new URL('../../dist/learn.js', import.meta.url)))
  t.ok(length < 11_500, `${length} bytes`)
})
