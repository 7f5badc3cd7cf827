// Random CORS settings in Chromium: through the client, a call does and shows what it does alone, and no more.
import { readFile } from 'node:fs/promises'
import cors from '@fastify/cors'
import fc from 'fast-check'
import t from 'tap'
import { browser, sampling, startSite } from './differential.js'

const often = (...values) => fc.constantFrom(...values)
/** Mostly the first, so that a fair share of the calls is allowed. */
const mostly = (usual, ...others) => fc.oneof({ weight: 3, arbitrary: fc.constant(usual) }, often(...others))
const policy = fc.record({
  origin: mostly('own', '*', '*', '*', 'https://else.test', 'null', undefined),
  credentials: mostly('true', 'TRUE', undefined),
  methods: mostly('PUT, DELETE', '*', 'put', 'PUT, a b', undefined),
  headers: mostly(
    'content-type, if-match, authorization, x-tenant',
    'Content-Type, If-Match',
    '*',
    'if-match, a b',
    undefined
  ),
  expose: often('x-total', '*', 'x-total, a b', undefined),
  status: mostly(204, 200, 302, 404)
})
const call = fc.record({
  // Calls to one path differ only in their query.
  preflight: policy,
  answer: policy,
  method: often('GET', 'GET', 'HEAD', 'POST', 'PUT', 'DELETE'),
  own: often(
    {},
    {},
    { 'if-match': '1' },
    { 'content-type': 'application/json' },
    { range: 'bytes=5-2' },
    { accept: 'a"b' }
  )
})
const scenario = fc.record({
  login: often('none', 'cookie', 'basic'),
  credentials: often('include', 'include', 'omit'),
  shared: often({}, {}, {}, { 'x-tenant': 'a' }, { authorization: 'Bearer a' }, { pragma: 'x' }),
  calls: fc.array(call, { minLength: 2, maxLength: 5 })
})

/** Runs in the page. Gives what a script can see of each call, or null. */
async function play ({ api, run, credentials, shared, calls }) {
  // In order, so that calls which need no preflight are batched too.
  const send = run.startsWith('batched')
    ? window.create({ endpoint: `${api}/multiplex`, order: 'sequential' })
    : window.fetch
  return await Promise.all(
    calls.map(async ({ method, own }, n) => {
      const init = {
        method,
        credentials,
        headers: { ...shared, ...own },
        body: /GET|HEAD/.test(method) ? undefined : '{}'
      }
      const response = await send(`${api}/call?run=${run}&n=${n}`, init).catch(() => null)
      return response && { body: await response.text(), names: [...response.headers.keys()] }
    })
  )
}

t.test('batched is never more than direct', async (t) => {
  let current
  const ran = new Map()
  const originOf = await startSite(t, 'https', async (app) => {
    app.addHook('onRequest', async ({ method, query, headers }, reply) => {
      const isPreflight = method === 'OPTIONS'
      const forBatch = {
        origin: 'own',
        credentials: 'true',
        headers: headers['access-control-request-headers'],
        status: 204
      }
      const { origin, status, ...allowed } = current?.[query.n]?.[isPreflight ? 'preflight' : 'answer'] ?? forBatch
      const given = Object.entries({
        'allow-origin': origin === 'own' ? headers.origin : origin,
        'allow-credentials': allowed.credentials,
        'allow-methods': allowed.methods,
        'allow-headers': allowed.headers,
        'expose-headers': allowed.expose
      })
      for (const [name, value] of given) if (value !== undefined) reply.header(`access-control-${name}`, value)
      if (isPreflight) return reply.code(status).send()
    })
    app.get('/cookie', async (_request, reply) => reply.header('set-cookie', 'sid=1; Path=/; Secure').send('in'))
    app.get('/basic', async ({ headers }, reply) =>
      headers.authorization ? 'in' : reply.code(401).header('www-authenticate', 'Basic realm="a"').send()
    )
    app.all('/call', async ({ query, headers, multiplex }, reply) => {
      ran.set(`${query.run} ${query.n}`, multiplex !== null)
      return reply
        .headers({ 'x-total': '3', 'x-internal': '7', 'cache-control': 'no-store' })
        .send(`${headers.cookie} ${headers.authorization}`)
    })
  })
  const api = originOf('api.shop.test')
  const tabs = {}
  for (const login of ['none', 'cookie', 'basic']) {
    const tab = (tabs[login] = await browser.newPage())
    t.teardown(() => tab.close())
    if (login !== 'none') await tab.goto(`${api.replace('//', login === 'basic' ? '//user:secret@' : '//')}/${login}`)
    await tab.goto(`${originOf('www.shop.test')}/page`)
  }

  const more = []
  const shown = new Set()
  for (const [number, { login, ...settings }] of fc.sample(scenario, sampling(150)).entries()) {
    current = settings.calls
    const both = []
    for (const way of ['direct', 'batched']) {
      both.push(await tabs[login].evaluate(play, { api, run: way + number, ...settings }))
    }
    for (const [n, made] of settings.calls.entries()) {
      const [direct, batched] = both.map((seen) => seen[n])
      const ranMore = ran.has(`batched${number} ${n}`) && !ran.has(`direct${number} ${n}`)
      const showsMore =
        batched !== null &&
        (direct?.body !== batched.body || batched.names.some((name) => !direct.names.includes(name)))
      if (ranMore || showsMore) more.push({ login, ...settings, calls: made, direct, batched })
      if (batched !== null && ran.get(`batched${number} ${n}`)) shown.add(batched.body.replace(/ \S+=$/, ''))
    }
  }
  t.strictSame(more.slice(0, 2), [])
  t.ok(
    shown.has('undefined Basic') && shown.has('sid=1 undefined'),
    'calls with each kind of login were answered inside a batch'
  )
})

t.test('no setting of the client makes a batch need a header that its calls do not have', async (t) => {
  const originOf = await startSite(t, 'http', async (app) => {
    await app.register(cors, { origin: true, credentials: true, allowedHeaders: ['content-type'] })
    const chain = await readFile(new URL('../../dist/chain.js', import.meta.url))
    app.get('/chain.js', async (_request, reply) => reply.type('text/javascript').send(chain))
    app.get('/way', async (request) => (request.multiplex ? 'batched' : 'direct'))
  })
  const page = await browser.newPage()
  t.teardown(() => page.close())
  await page.goto(`${originOf('www.site.test')}/page`)
  for (const stream of [undefined, true, false]) {
    for (const credentials of [undefined, 'omit', 'same-origin', 'include']) {
      const ways = await page.evaluate(
        async ({ api, stream, credentials }) => {
          const { preload } = await import(`${window.origin}/chain.js`)
          const fetch = window.create({ endpoint: `${api}/multiplex`, order: 'sequential', stream })
          const call = () => fetch(`${api}/way`, { credentials })
          const responses = [
            ...(await Promise.all([call(), call()])),
            ...(await fetch.batch([{ path: '/way' }], { credentials }))
          ]
          await preload(fetch, (call) => call('GET', '/way'), { credentials })
          return await Promise.all([...responses, await call()].map((response) => response.text()))
        },
        { api: originOf('api.site.test'), stream, credentials }
      )
      t.strictSame(ways, Array(4).fill('batched'), `stream: ${stream}, credentials: ${credentials}`)
    }
  }
})
