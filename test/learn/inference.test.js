// Which screens come down to one request, and on which visit.
import t from 'tap'
import { planFor } from '../../dist/lib/learn/inference/plan.js'
import { memory, site } from './helpers.js'

const json = (value) => encodeURIComponent(JSON.stringify(value))
const unique = (list) => [...new Set(list)]
const all = (list, each) => Promise.all(list.map(each))

/** A record has other values for each id, among them some that equal others by chance. */
function respond (path) {
  if (path === '/me') return { id: 1, name: 'ann' }
  const id = Number(/\d+/.exec(path)?.[0] ?? 0)
  const lines = [1, 2, 1, 3].map((n) => ({ sku: `sku${id * 10 + n}`, shelf: id + n, tags: [{ id: id + 50 + n }] }))
  return {
    id,
    count: 1,
    ownerId: id + 100,
    editorId: id === 11 ? 111 : id + 200,
    tagIds: [id + 1, id + 2],
    'hydra:member': [{ s3Id: id + 400 }],
    lines,
    one: lines.slice(0, id === 11 ? 1 : 4),
    some: id === 12 ? null : id + 300,
    none: id === 11 ? [] : [id, 5]
  }
}

/** Each is what a screen does with its record. The number is the first visit that takes one request. */
const SCREENS = {
  'a constant after an auth check': [2, (get) => get('/settings?page=1&active=1')],
  'an id in the path': [2, (get, { ownerId }) => get(`/owners/${ownerId}.json`)],
  'ids that repeat a parameter': [
    2,
    (get, { tagIds }) => get(`/tags?sort=name&${tagIds.map((id) => `id=${id}`).join('&')}&page=1`)
  ],
  'ids with commas, duplicates kept': [2, (get, { lines }) => get(`/products?skus=${lines.map(({ sku }) => sku)}`)],
  'ids with commas in the path': [2, (get, { lines }) => get(`/products/${unique(lines.map(({ sku }) => sku))}`)],
  'ids inside JSON': [
    2,
    (get, { lines, ownerId }) =>
      get(
        `/products?filter=${json({ sku: unique(lines.map(({ sku }) => sku)), owner: [ownerId], open: true })}` +
          `&range=${json([0, 9])}`
      )
  ],
  'a number that JSON has as a string': [
    2,
    (get, { id, ownerId }) => get(`/notes?filter=${json({ ownerId: `${ownerId}`, ids: [`${id}`], recordId: id })}`)
  ],
  'PostgREST and OData': [
    2,
    (get, { tagIds, ownerId }) =>
      Promise.all([get(`/tags?id=in.(${tagIds})`), get(`/People(${ownerId})?$filter=Id eq ${ownerId}`)])
  ],
  'a filter of NestJS': [2, (get, { tagIds }) => get(`/tags?filter=${encodeURIComponent(`id||$in||${tagIds}`)}`)],
  'the only row of one list, and each row of another': [
    2,
    (get, { tagIds, 'hydra:member': [{ s3Id }] }) => all(tagIds, (id) => get(`/buckets/${s3Id}/tags/${id}`))
  ],
  'a call for each row, and one after each': [
    2,
    (get, { lines }) =>
      all(unique(lines.map(({ shelf }) => shelf)), async (shelf) =>
        get(`/owners/${(await get(`/shelves/${shelf}`)).ownerId}`)
      )
  ],
  'one call after those of all rows': [
    2,
    async (get, { tagIds }) =>
      get(`/owners?id=${(await all(tagIds, (id) => get(`/tags/${id}`))).map(({ ownerId }) => ownerId)}`)
  ],
  'two values from each row': [
    2,
    (get, { lines }) => all(lines.slice(1), ({ sku, shelf }) => get(`/shelves/${shelf}/products/${sku}`))
  ],
  'a list in each row': [
    2,
    (get, { lines }) =>
      all(unique(lines.flatMap(({ tags }) => tags.map(({ id }) => id))), (id) => get(`/tags?tag=${id}`))
  ],
  'the first row only, which another list had too': [3, (get, { lines }) => get(`/products/${lines[0].sku}`)],
  'a list that had one element': [
    2,
    (get, { one }) => all(unique(one.map(({ sku }) => sku)), (sku) => get(`/products/${sku}`))
  ],
  'the same, in one call': [
    2,
    (get, { one }) => get(`/products?skus=${unique(one.map(({ sku }) => sku)).join('&skus=')}`)
  ],
  'a list that was empty': [3, (get, { none }) => get(`/tags?filter=${json({ id: none })}`)],
  'a call that a record skips': [2, (get, { some }) => some && get(`/owners/${some}`)],
  'two calls of one form, which were the same call at first': [
    3,
    (get, { ownerId, editorId }) => all(unique([editorId, ownerId]), (id) => get(`/people/${id}`))
  ],
  'the same read again': [2, (get) => get('/me')]
}

for (const [name, [from, rest]] of Object.entries(SCREENS)) {
  t.test(name, async (t) => {
    const { page } = await site(t, respond)
    const [learning, plain] = [page({}), page()]
    for (const [place, id] of [11, 12, 13, 14].entries()) {
      const screen = async (get) => [await get('/me'), await rest(get, await get(`/records/${id}`))]
      const { value, requests, wasted } = await learning.open(`/records/${id}`, screen)
      t.strictSame(value, (await plain.open('/', screen)).value)
      if (place + 1 >= from) t.strictSame([requests, wasted], [1, 0], `visit ${place + 1}`)
    }
  })
}

t.test('values come from the path, the hash and the query, and slugs and names are values too', async (t) => {
  const { page } = await site(t, (path) => ({
    ownerId: path.length,
    slug: path.startsWith('/echoed') && path.split('/')[2]
  }))
  const cases = [
    [2, (name) => `/#/posts/${name.length}/show`, (name) => `/posts/${name.length}`],
    [2, (name) => `/read#post=${name}`, (name) => `/posts/${name}`],
    [2, (name) => `/search?tag=${name}&tag=b&utm_source=${name}`, (name) => `/posts?tag=${name}&tag=b`],
    [2, (name) => `/@${name}`, (name) => `/profiles/${name}`],
    [2, (name) => `/list?filter=${json({ by: name })}`, (name) => `/posts?where=${json({ author: name })}`],
    [2, (name) => `/p/${name.length}-${name}`, (name) => `/posts/${name.length}`],
    [2, (name) => `/article/${name}`, (name) => `/echoed/${name}`],
    [3, (name) => `/profile/${name}`, (name) => `/profiles/${name}`],
    [3, (name) => `/${name}`, (name) => `/users/${name}`]
  ]
  for (const [from, urlOf, pathOf] of cases) {
    const { open } = page({})
    const requests = []
    for (const name of ['bo', 'cyd', 'dörte']) {
      requests.push(
        (await open(urlOf(name), async (get) => get(`/owners/${(await get(pathOf(name))).ownerId}`))).requests
      )
    }
    t.strictSame(requests, from === 2 ? [2, 1, 1] : [2, 2, 1], urlOf('x'))
  }
})

t.test('screens with similar URLs and other calls stay apart', async (t) => {
  const { open } = (await site(t, respond)).page({})
  const screens = { posts: ['/authors', '/tags'], users: ['/roles', '/teams'], help: ['/authors', '/faq'] }
  for (const round of [1, 2]) {
    for (const [name, paths] of Object.entries(screens)) {
      const { requests, wasted } = await open(`/app/${name}`, async (get) => {
        for (const path of [`/${name}`, ...paths]) await get(path)
      })
      t.strictSame([requests, wasted], [round === 1 ? 3 : 1, 0], name)
    }
  }
})

t.test('a word of the app is no slug, also where slugs stand, and odd URLs harm nothing', async (t) => {
  const { open } = (await site(t, (path) => ({ slug: path.split('/')[2], ownerId: path.length }))).page({})
  const article = (slug) => async (get) => get(`/owners/${(await get(`/articles/${slug}`)).ownerId}`)
  const draft = async (get) => [await get('/drafts?name=%E9'), await get('/tags')]
  const requests = []
  for (const [url, screen] of [
    ['first', article('first')],
    ['new', draft],
    ['new', draft],
    ['second', article('second')],
    ['%E9/more', draft]
  ]) {
    requests.push((await open(`/articles/${url}`, screen)).requests)
  }
  t.strictSame([requests[0], requests[3]], [2, 1])
})

t.test('what stops fitting is dropped by itself', async (t) => {
  const { page, state } = await site(t, respond)
  const wasteOf = async (count, screen, { open } = page({})) => {
    const wasted = []
    for (let n = 0; n < count; n++) {
      wasted.push(
        (await open(`/records/${20 + n}`, async (get) => screen(get, await get(`/records/${20 + n}`), n))).wasted
      )
    }
    return wasted.join('')
  }
  t.equal(
    await wasteOf(10, (get, { ownerId }, n) => get(n < 2 ? `/owners/${ownerId}` : `/people/${ownerId}`)),
    '0011000000',
    'after a refactor'
  )
  t.equal(
    await wasteOf(5, (get, _record, n) => get(`/events?since=${1_700_000_000 + n}`)),
    '01000',
    'a value from the clock'
  )
  t.equal(
    await wasteOf(5, (get, { ownerId }) => get(`/owners/${ownerId * 7}`)),
    '01000',
    'an id that the page computes'
  )
  t.equal(
    await wasteOf(16, (get, { ownerId }, n) =>
      get(`/owners/${ownerId}`, { headers: { authorization: `other ${n}` } })
    ),
    '0110000000000011',
    'a call that never takes its result'
  )

  let polls = 0
  state.respond = (path) => (path === '/job' ? { done: ++polls } : respond(path))
  const { open } = page({})
  for (const visit of [0, 1, 2]) {
    t.strictSame(
      (await open('/job', async (get) => [await get('/me'), await get('/job'), await get('/job')])).value[2],
      { done: 2 * visit + 2 }
    )
  }
})

t.test(
  'a read that the app keeps in its own cache is preloaded on a page load, and not on a navigation',
  async (t) => {
    const { page } = await site(t, respond)
    const storage = memory()
    const outcomes = []
    for (let load = 0; load < 3; load++) {
      const { open } = page({ storage })
      for (const id of [1, 2, 3, 4].map((n) => 20 + 4 * load + n)) {
        const { requests, wasted } = await open(`/records/${id}`, async (get) => {
          if (id % 4 === 1) await get('/config')
          await get(`/owners/${(await get(`/records/${id}`)).ownerId}`)
        })
        outcomes.push(`${requests}/${wasted}`)
      }
    }
    t.equal(outcomes.join(' '), '3/0 1/1 1/1 1/0 2/0 1/0 1/0 1/0 1/0 1/0 1/0 1/0')
  }
)

t.test('only so much is looked at', async (t) => {
  const deep = (levels) => (levels === 0 ? 41 : { a: deep(levels - 1) })
  const bodies = {
    long: { ids: Array.from({ length: 600 }, (_, n) => n + 900) },
    deep: deep(10),
    keyed: { 'ann@home.test': { id: 41 } },
    normalised: { 'User:7': { id: 41 } },
    wide: {
      ...Object.fromEntries(
        Array.from({ length: 1100 }, (_, n) => [
          `${String.fromCharCode(97 + (n % 26), 97 + ((n / 26) % 26), 97 + n / 676)}`,
          0
        ])
      ),
      zzzz: 41
    },
    huge: { id: 41, text: 'x'.repeat(4.1e6) }
  }
  const { page } = await site(t, (path) => bodies[path.slice(1)])
  for (const name of Object.keys(bodies)) {
    const storage = memory()
    await page({ storage }).open('/screen', async (get) => [
      await get(`/${name}`),
      await get('/items/41'),
      await get('/items/905')
    ])
    t.notMatch([...storage.items.values()][0], /"\d+\//, name)
  }
})

t.test('a read whose values come from two lists is left out', async (t) => {
  const occasion = { page: { values: new Map() }, group: 0, mayPreload: () => true }
  const rule = (id, template, ...sources) => ({
    id,
    template,
    headers: {},
    group: 0,
    slots: sources.map((from) => ({ from: [from], hash: 0, list: 'each' })),
    isLate: id > 1,
    misses: 0
  })
  const planned = (...sources) =>
    planFor([rule(1, '/list'), rule(2, '/pairs/{segment}/{segment}', ...sources)], occasion).length
  t.strictSame([planned('1/a/*/id', '1/a/*/name'), planned('1/a/*/id', '1/b/*/id')], [2, 0])
})

t.test('a read whose source is not preloaded is left out', async (t) => {
  const rule = {
    id: 2,
    template: '/books/{segment}',
    headers: {},
    group: 0,
    slots: [{ from: ['1/id'], hash: 0 }],
    isLate: true,
    misses: 0
  }
  t.strictSame(planFor([rule], { page: { values: new Map() }, group: 0, mayPreload: () => true }), [])
})
