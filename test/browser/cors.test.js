// From a second origin in Chromium: a batched call never does or shows more than the same call alone.
import cors from '@fastify/cors'
import tap from 'tap'
import { launchChromium } from '../../dist/bench/shared/chromium.js'
import { bareApp, each, listen } from '../helpers.js'

const browser = await launchChromium()
tap.teardown(() => browser.close())

const METHODS = ['GET', 'HEAD', 'POST', 'PUT', 'DELETE']
const HEADERS = [
  {},
  { 'if-match': '1' },
  { authorization: 'a' },
  { prefer: 'a' },
  { 'content-type': 'application/json' }
]

/** Runs in the page. Gives the status and the header names that a script can see, or null. */
async function callBothWays ({ api, calls, credentials }) {
  const seen = []
  for (const { path, method, headers } of calls) {
    const body = /GET|HEAD/.test(method) ? undefined : '{}'
    const direct = await fetch(`${api}${path}&way=direct`, { method, headers, body, credentials }).then(
      (response) => ({ status: response.status, names: [...response.headers.keys()] }),
      () => null
    )
    const subs = JSON.stringify([{ path: `${path}&way=batched`, method, headers, body }])
    const init = { method: 'POST', headers: { 'content-type': 'application/json' }, body: subs, credentials }
    const [result] = await (await fetch(`${api}/multiplex`, init)).json()
    seen.push({
      direct,
      batched: result.error ? null : { status: Number(result.statusCode), names: Object.keys(result.headers) }
    })
  }
  return seen
}

each('batched is never more than direct, over routes, methods, headers and credentials', async (t, build) => {
  const origin = await listen(
    bareApp(t).get('/', (_request, reply) => reply.type('text/html').header('set-cookie', 'sid=1').send(''))
  )
  const usual = {
    origin,
    credentials: true,
    methods: ['GET', 'POST', 'PUT'],
    allowedHeaders: ['content-type', 'if-match'],
    exposedHeaders: ['x-total']
  }
  const policies = {
    usual,
    off: { origin: false },
    other: { ...usual, origin: 'https://other.example' },
    anonymous: { ...usual, credentials: false },
    wildcard: { origin: '*', methods: '*', allowedHeaders: '*', exposedHeaders: '*' },
    reflecting: { origin: true, credentials: true, methods: METHODS }
  }
  const app = await build()
  await app.register(cors, { delegator: async ({ url }) => policies[/\w+/.exec(url)[0]] ?? usual })
  const ran = new Set()
  app.route({
    method: METHODS,
    url: '/:policy',
    handler: async ({ query }, reply) => {
      ran.add(`${query.way} ${query.n}`)
      return reply.headers({ 'x-total': '3', 'x-internal': '7' }).send('ok')
    }
  })
  const api = await listen(app)
  const page = await browser.newPage()
  t.teardown(() => page.close())
  await page.goto(origin)

  const calls = Object.keys(policies)
    .flatMap((policy) => METHODS.flatMap((method) => HEADERS.map((headers) => ({ policy, method, headers }))))
    .map((call, n) => ({ ...call, path: `/${call.policy}?n=${n}` }))
  for (const credentials of ['omit', 'include']) {
    ran.clear()
    const seen = await page.evaluate(callBothWays, { api, calls, credentials })
    const isMore = ({ direct, batched }, n) =>
      (ran.has(`batched ${n}`) && !ran.has(`direct ${n}`)) ||
      (batched !== null &&
        (direct?.status !== batched.status || batched.names.some((name) => !direct.names.includes(name))))
    t.strictSame(
      calls.filter((_call, n) => isMore(seen[n], n)),
      [],
      `${credentials}: never more`
    )
    // The standard keeps authorization out of a wildcard, and Chromium does not yet.
    const less = calls.filter(
      ({ policy, headers }, n) =>
        seen[n].direct && !seen[n].batched && !(policy === 'wildcard' && headers.authorization)
    )
    t.strictSame(less, [], `${credentials}: and no less`)
    t.ok(seen.some(({ batched }) => batched === null) && seen.some(({ batched }) => batched !== null))
  }
})
