// Random sequences of cookies in Chromium: a batched call is never sent a cookie that it would not be sent alone.
import cors from '@fastify/cors'
import fc from 'fast-check'
import t from 'tap'
import { browser, sampling, startSite } from './differential.js'

const often = (...values) => fc.constantFrom(...values)
const seldom = (...values) => fc.oneof({ weight: 3, arbitrary: fc.constant('') }, often(...values))
const line = fc
  .tuple(
    often(
      'a=',
      'a=',
      'a=',
      'b=',
      'b = ',
      '__Host-a=',
      '__Secure-a=',
      '__secure-a=',
      '__Http-a=',
      '__Host-Http-a=',
      '',
      '=',
      '=a='
    ),
    often('1', '2', '3', '4', '', '"5"', '6\t7', 'x'.repeat(4094), 'x'.repeat(4200)),
    often(
      '',
      '; Path=/',
      '; Path=/',
      '; Path=/x',
      '; path=/x/',
      '; Path=x',
      '; Path=/x; Path=',
      `; Path=/${'p'.repeat(1030)}`
    ),
    often('', '; Secure', '; secure=no'),
    often(
      '',
      '; SameSite=None',
      '; SameSite=none',
      '; SameSite=Lax',
      '; SameSite=Strict',
      '; SameSite=None; SameSite=oops'
    ),
    seldom(
      '; Domain=shop.test',
      '; Domain=.API.shop.test',
      '; Domain=test',
      '; Domain=other.test',
      '; Domain=',
      '; Domain=.',
      '; Domain=shop.test; Domain='
    ),
    seldom('; Max-Age=0', '; Max-Age=-1', '; Max-Age=600', '; Max-Age=1e3', '; Max-Age=0; Max-Age=x', '; Max-Age=+0'),
    seldom(
      '; Expires=Thu, 01 Jan 1970 00:00:00 GMT',
      '; Expires=Thu, 01-Jan-70 00:00:01 GMT',
      '; Expires=0',
      '; Expires=Fri, 31 Dec 2100 23:59:59 GMT',
      '; Expires=2001 Jan 5 1:2:3 PST'
    ),
    seldom('; Partitioned', '; HttpOnly')
  )
  .map((parts) => parts.join(''))
const step = fc.record({
  path: often('/at', '/x/at', '/x/y/at', '/xy/at'),
  lines: fc.array(fc.oneof(line, line, often('a=plain', 'b=plain; Path=/')), { maxLength: 2 })
})
const scenario = fc.record({
  page: often('api.shop.test', 'api.shop.test', 'www.shop.test', 'other.test'),
  credentials: often('include', 'include', 'include', 'same-origin', 'omit'),
  steps: fc.array(step, { minLength: 2, maxLength: 5 })
})

/** Runs in the page. Gives the cookies that each step was sent, and last those that are left afterwards. */
async function play ({ api, credentials, steps, batched }) {
  const send = batched ? window.create({ endpoint: `${api}/multiplex`, order: 'sequential' }) : window.fetch
  const call = async (send, path, credentials) => (await send(api + path, { credentials })).text()
  const seen = []
  for (const [n, { path }] of steps.entries()) {
    seen.push(call(send, `${path}?n=${n}`, credentials))
    if (!batched) await seen.at(-1)
  }
  return [...(await Promise.all(seen)), await call(window.fetch, '/x/y/at', 'include')]
}

for (const scheme of ['https', 'http']) {
  t.test(`over ${scheme}`, async (t) => {
    let current
    let batchedCalls = 0
    const originOf = await startSite(t, scheme, async (app) => {
      await app.register(cors, { origin: true, credentials: true })
      app.get('/*', async ({ query, headers, multiplex }, reply) => {
        if (multiplex) batchedCalls++
        return reply
          .headers({ 'cache-control': 'no-store', 'set-cookie': current[query.n]?.lines ?? [] })
          .send(headers.cookie ?? '')
      })
    })
    const context = await browser.newContext()
    t.teardown(() => context.close())
    const tabs = {}
    const counts = { more: 0, fewer: 0, sent: 0 }

    for (const { page, credentials, steps } of fc.sample(scenario, sampling(150))) {
      if (!tabs[page]) await (tabs[page] = await context.newPage()).goto(`${originOf(page)}/page`)
      current = steps
      const run = async (batched) => {
        await context.clearCookies()
        const seen = await tabs[page].evaluate(play, { api: originOf('api.shop.test'), credentials, steps, batched })
        return seen.map((header) => header.split('; ').filter(Boolean).sort())
      }
      const [direct, batched] = [await run(false), await run(true)]
      const hasMore = (one, other) => one.some((pairs, n) => pairs.some((pair) => !other[n].includes(pair)))
      if (hasMore(batched, direct) && counts.more++ < 3) {
        t.comment(
          JSON.stringify({ page, credentials, steps, direct, batched }).replace(
            /(.)\1{50,}/g,
            (run) => `${run[0]}×${run.length}`
          )
        )
      }
      // Over plain HTTP, nothing tells the server that a sibling host is the same site.
      const mayGetFewer = scheme === 'http' && page === 'www.shop.test'
      if (hasMore(direct, batched) && !mayGetFewer) counts.fewer++
      if (batched.flat().length > 0) counts.sent++
    }
    t.equal(counts.more, 0, 'never more')
    t.equal(counts.fewer, 0, 'nor fewer')
    t.ok(counts.sent > 0 && batchedCalls > 0, 'and batches did carry cookies')
  })
}
