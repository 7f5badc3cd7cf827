// The printed statement is run, and compiled, as a user would paste it.
import { spawnSync } from 'node:child_process'
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import swagger from '@fastify/swagger'
import { Type } from '@sinclair/typebox'
import multiplex from 'fastify-multiplex'
import { asJson, preload, unique } from 'fastify-multiplex/chain'
import { createMultiplexFetch } from 'fastify-multiplex/client'
import openapiTS, { astToString } from 'openapi-typescript'
import t from 'tap'
import { bareApp, listen } from '../helpers.js'
import { commandFor } from './helpers.js'

const json = (value) => encodeURIComponent(JSON.stringify(value))
const harOf = (origin, levels, headers = {}) => ({
  log: {
    entries: levels.flatMap((paths, level) =>
      paths.map((path) => ({
        startedDateTime: new Date(1e12 + 52 * level),
        time: 50,
        request: {
          method: 'GET',
          url: origin + path,
          headers: Object.entries(headers).map(([name, value]) => ({ name, value }))
        }
      }))
    )
  }
})

/** Runs the statement, and gives the paths that it does not bring. */
async function missedBy (code, origin, levels, headers) {
  const missed = []
  const fetch = createMultiplexFetch({
    endpoint: `${origin}/multiplex`,
    onCall: ({ way, url }) => way === 'preloaded' || missed.push(url)
  })
  // eslint-disable-next-line no-new-func
  await new Function('preload', 'asJson', 'unique', 'fetch', code.replace(/^(?=preload(Screen)?\()/m, 'return '))(
    preload,
    asJson,
    unique,
    fetch
  )
  for (const path of levels.flat()) await fetch(path, { headers })
  return missed
}

const LOANS = [
  { bookId: 71, tag: 'old' },
  { bookId: 35, tag: 'new' },
  { bookId: 71, tag: 'old' },
  { bookId: 18, tag: 'odd' }
]
const FORMS = {
  'ids inside JSON': [
    `/books?filter=${json({ id: [71, 35, 18], state: 'open' })}&range=${json([0, 24])}&all=${json({})}`
  ],
  'a repeated parameter': ['/books?id=71&id=35&id=18&sort=a&sort=b&mine=true'],
  'a list with commas and duplicates': ['/books?ids=71,35,71,18'],
  'lists as PostgREST writes them': ['/books?id=in.(71,35,18)&tag=in.(old,new,odd)'],
  'a call for each, with JSON': [71, 35, 18].map((id) => `/books?filter=${json({ id: [id] })}`),
  'a parameter whose name is no identifier': ['/books?book-ids=71,35,18'],
  'OData keys': ['old', 'new', 'odd'].map((tag) => `/Tags('${tag}')`),
  'the first of a list': ['/books/71/reviews']
}
for (const [form, paths] of Object.entries(FORMS)) {
  t.test(`a waterfall through ${form} takes one round trip`, async (t) => {
    const app = await bareApp(t).register(multiplex)
    const origin = await listen(app.get('/loans', async () => LOANS).get('/*', async () => 'text'))
    const [levels, headers] = [[['/loans', '/settings'], paths], { accept: 'application/json' }]
    const { report } = await commandFor(t, `${origin}/multiplex`)(harOf(origin, levels, headers), '--json')
    t.strictSame(await missedBy(report.preload, origin, levels, headers), [], report.preload)
    t.strictSame(
      Object.values(report.ways)
        .map(({ roundTrips }) => roundTrips)
        .slice(0, 4),
      [2, 2, 1, 1]
    )
  })
}

t.test(
  "the statement takes the record's id as a parameter, and compiles with the server's OpenAPI types",
  async (t) => {
    const app = await bareApp(t).register(swagger, { openapi: {} }).register(multiplex)
    const route = (url, schema, body, value) => app.get(url, { schema: { ...schema, response: { 200: body } } }, value)
    const [Id, Text] = [Type.Integer(), Type.String()]
    const Shelf = Type.Object({ owner: Text, bookIds: Type.Array(Id) })
    route(
      '/:site/shelves/:shelfId',
      { params: Type.Object({ site: Text, shelfId: Id }) },
      Shelf,
      async ({ params }) => ({ owner: 'ann', bookIds: [params.shelfId + 100, 200] })
    )
    route(
      '/books',
      { querystring: Type.Object({ id: Type.Array(Id), year: Text, limit: Id }) },
      Text,
      async () => 'books'
    )
    route('/users/:name', { params: Type.Object({ name: Text }) }, Text, async () => 'user')
    route('/users/me', {}, Text, async () => 'me')
    app.get('/openapi.json', { schema: { hide: true } }, async () => app.swagger())
    const origin = await listen(app)
    const screen = (id) => [
      [`/main/shelves/${id}`, '/users/me'],
      ['/users/ann', `/books?id=${id + 100}&id=200&year=1999&limit=5`]
    ]
    const bench = commandFor(t, `${origin}/multiplex`)
    for (const headers of [{ referer: `${origin}/shelf/17` }, {}]) {
      const { report } = await bench(harOf(origin, screen(17), headers), '--json')
      t.match(report.preload, /^const preloadScreen = \(id = 17\) => preload/)
      t.strictSame(
        await missedBy(report.preload.replace('preloadScreen()', 'preloadScreen(23)'), origin, screen(23)),
        []
      )
      if (headers.referer) continue

      const root = join(import.meta.dirname, '../..')
      const dir = mkdtempSync(join(root, 'dist/statement-'))
      t.teardown(() => rmSync(dir, { recursive: true }))
      writeFileSync(
        join(dir, 'use.mts'),
        `${astToString(await openapiTS(app.swagger()))}
      import { preload, unique } from 'fastify-multiplex/chain'
      import { createMultiplexFetch } from 'fastify-multiplex/client'
      const fetch = createMultiplexFetch<paths>()
      ${report.preload}`
      )
      const flags = '--ignoreConfig --noEmit --strict --skipLibCheck --module nodenext'.split(' ')
      const { stdout, status } = spawnSync(join(root, 'node_modules/.bin/tsc'), [...flags, join(dir, 'use.mts')])
      t.strictSame([String(stdout), status], ['', 0], report.preload)
    }
  }
)

t.test('without an OpenAPI document, each id gets a name of its own', async (t) => {
  const app = await bareApp(t).register(multiplex)
  const origin = await listen(app.get('/*', async () => ({ next: 'x' })))
  const levels = [['/teams/12/boards/345'], ['/teams/12/next/x']]
  const { report } = await commandFor(t, `${origin}/multiplex`)(harOf(origin, levels), '--json')
  t.match(
    report.preload,
    '(id = 12, id2 = 345) => preload(fetch, (call) => {\n' +
      "  const step1 = call('GET', '/teams/{id}/boards/{id2}', { params: { id, id2 } })"
  )
  t.strictSame(await missedBy(report.preload, origin, levels), [])
})
