// A proxy between client and server replaces, truncates and delays responses. No write may run twice for that.
import { once } from 'node:events'
import http from 'node:http'
import { setTimeout as sleep } from 'node:timers/promises'
import fc from 'fast-check'
import t from 'tap'
import { send } from '../helpers.js'
import { createMultiplexFetch, serve, statuses, texts } from './helpers.js'

const POST = { method: 'POST', body: 'x' }
const page = (status, more) => ({
  status,
  headers: { 'content-type': 'text/html', ...more },
  bytes: Buffer.from('<h1>Sorry</h1>')
})
const ERROR_PAGES = [200, 401, 403, 404, 405, 413, 501, 502, 503, 504].map((status) => page(status))
ERROR_PAGES.push(page(302, { location: '/text/sorry' }))

/** `decide` gets each request and a function that passes it on. It gives the response, or nothing to hang up. */
async function behindProxy (t, decide, options) {
  const served = await serve(t, options)
  const proxy = http.createServer(async (request, response) => {
    const { method, url: path, headers } = request
    const body = Buffer.concat(await request.toArray())
    const isProbe = /^\[\] *$/.test(body)
    const got = await decide({ path, body, isProbe }, () => send(served.origin, { method, path, headers, body }))
    if (got === undefined) return response.destroy()
    const { 'transfer-encoding': _, ...kept } = got.headers
    response.writeHead(got.status, { ...kept, 'content-length': got.bytes.length })
    if (got.cutAt === undefined) response.end(got.bytes)
    else response.write(got.bytes.subarray(0, got.cutAt * got.bytes.length), () => response.destroy())
  })
  await once(proxy.listen(0, '127.0.0.1'), 'listening')
  t.teardown(() => {
    proxy.closeAllConnections()
    proxy.close()
  })
  const endpoint = `http://127.0.0.1:${proxy.address().port}/multiplex`
  return { ...served, client: (more) => createMultiplexFetch({ endpoint, ...more }) }
}

t.test(
  'whatever the proxy does to a request, each write runs at most once, and a 200 from its route is its own',
  async (t) => {
    const fault = fc.record({
      kind: fc.constantFrom('none', 'replace', 'replace', 'replace', 'hang up', 'truncate', 'delay'),
      hasRun: fc.boolean(),
      page: fc.constantFrom(...ERROR_PAGES),
      cutAt: fc.constantFrom(0, 0.3, 0.6, 0.9),
      // How many further requests get the same page, as while a crashed server starts again.
      outage: fc.constantFrom(0, 0, 1, 3)
    })
    let faults, outage
    const { client, ran } = await behindProxy(t, async ({ path, isProbe }, pass) => {
      if (outage && outage.left-- > 0) return outage.page
      if (isProbe || path === '/text/sorry') return pass()
      const { kind = 'none', hasRun, page, cutAt, outage: left } = faults.shift() ?? {}
      if (kind === 'delay') await sleep(5)
      if (kind === 'none' || kind === 'delay') return pass()
      if (kind === 'truncate') return { ...(await pass()), cutAt }
      if (hasRun) await pass()
      if (kind === 'hang up') return undefined
      // A probe cannot tell an outage from a login page, or from a route that has never worked. See docs/client.md.
      const canTell = page.status !== 401 && page.status !== 302 && page.status !== 413
      if (isWarm && canTell) outage = { page, left }
      return page
    })
    let isWarm
    const rounds = fc.array(fc.array(fc.constantFrom('GET', 'POST', 'PUT'), { minLength: 1, maxLength: 5 }), {
      minLength: 1,
      maxLength: 3
    })
    const options = fc.record({
      order: fc.constantFrom(undefined, 'parallel', 'sequential'),
      frames: fc.boolean(),
      stream: fc.constantFrom(undefined, true)
    })
    let [run, saved] = [0, 0]

    await fc.assert(
      fc.asyncProperty(
        fc.array(fault, { minLength: 1 }),
        rounds,
        options,
        fc.boolean(),
        async (given, rounds, options, warm) => {
          const fetch = client(options)
          ;[faults, outage, isWarm] = [[], undefined, warm]
          if (warm) await texts([fetch('/text/a'), fetch('/text/b')])
          faults = [...given]
          for (const methods of rounds) {
            await Promise.all(
              methods.map(async (method) => {
                const path = `/echo/${run++}`
                const text = await fetch(path, { method })
                  .then((response) => response.text())
                  .catch(() => '')
                if (!text.includes('"url"')) return
                saved++
                if (JSON.parse(text).url !== path) throw new Error(`${path} got ${text}`)
              })
            )
          }
          const writes = ran.filter((line) => /^(POST|PUT) \/echo/.test(line))
          return new Set(writes).size === writes.length
        }
      ),
      { seed: Number(process.env.SEED ?? 1), numRuns: Number(process.env.RUNS ?? 150), endOnFailure: true }
    )
    t.ok(saved > run / 3, `${saved} of ${run} calls got their own response`)
  }
)

t.test('when the proxy refuses every batch, a probe shows that, and each call gets its own response', async (t) => {
  for (const refusal of ERROR_PAGES.filter(({ status }) => ![403, 502, 503, 504].includes(status))) {
    const { client, ran } = await behindProxy(t, ({ path }, pass) => (path === '/multiplex' ? refusal : pass()))
    const fetch = client()
    await Promise.all([fetch('/echo/a', POST), fetch('/echo/b')])
    t.strictSame(ran.toSorted(), ['GET /echo/b', 'POST /echo/a'], `${refusal.status}`)
  }
})

t.test('when it replaces the response of a batch that ran, reads are retried and writes get a copy', async (t) => {
  for (const refusal of ERROR_PAGES.filter(({ status }) => status < 503)) {
    const { client, ran } = await behindProxy(t, async ({ path, isProbe }, pass) => {
      const response = await pass()
      return path === '/multiplex' && !isProbe ? refusal : response
    })
    const fetch = client()
    const calls = [fetch('/echo/a', POST), fetch('/text/b')]
    t.strictSame(
      [await statuses(calls), await texts(calls)],
      [
        [refusal.status, 200],
        ['<h1>Sorry</h1>', 'b']
      ]
    )
    t.strictSame(
      ran.filter((line) => line.startsWith('POST')),
      ['POST /echo/a']
    )
  }
})

t.test('a probe that fails, and results that a gateway has wrapped, are no evidence', async (t) => {
  const wrapped = ({ bytes }) => ({ status: 200, headers: {}, bytes: Buffer.from(`{"data":${bytes}}`) })
  for (const replace of [(_response, isProbe) => (isProbe ? undefined : page(404)), wrapped]) {
    const { client, ran } = await behindProxy(t, async ({ isProbe }, pass) => replace(await pass(), isProbe))
    const fetch = client({ frames: false })
    await Promise.all([fetch('/echo/a', POST), fetch('/echo/b', POST)])
    t.equal(ran.length, 2)
  }
})

t.test('a write whose redirect the browser hides rejects', async (t) => {
  const hidden = () => Object.defineProperties(new Response(null), { status: { value: 0 }, ok: { value: false } })
  const fetch = createMultiplexFetch({
    endpoint: 'http://api.test',
    fetch: async (_url, { body }) => (body === '[]' ? Response.json([]) : hidden())
  })
  await Promise.all([1, 2].map(() => t.rejects(fetch('/a', POST), { name: 'TypeError', message: /may have run/ })))
})

t.test('a limit of the proxy on bytes is learnt, and one stray 413 is not', async (t) => {
  let limit
  const { client, batches } = await behindProxy(t, ({ body }, pass) => (limit(body) ? page(413) : pass()))
  const sizesOf = async (fetch) => {
    await Promise.all(Array.from({ length: 8 }, (_, n) => fetch(`/text/${n}`)))
    return batches
      .splice(0)
      .map(({ subs }) => subs.length)
      .filter(Boolean)
  }
  let [fetch, strays] = [client(), 1]
  limit = () => strays-- > 0
  t.strictSame([await sizesOf(fetch), await sizesOf(fetch)], [[], [8]])
  fetch = client()
  limit = (body) => body.length > 400
  t.strictSame(
    [await sizesOf(fetch), await sizesOf(fetch)],
    [
      [4, 4],
      [4, 4]
    ]
  )
})

t.test("the app's own refusal needs no probe, whatever its error handler writes", async (t) => {
  const { client, wire, ran } = await serve(t, { maxRequests: 2 }, (app) =>
    app.setErrorHandler((error, _request, reply) => reply.code(error.statusCode).send('no'))
  )
  const fetch = client()
  t.strictSame(await statuses([1, 2, 3, 4].map((n) => fetch(`/echo/${n}`, POST))), [200, 200, 200, 200])
  t.strictSame([wire.length, ran.length], [3, 4])
})

t.test('calls that did not run are retried in their order, until an abort or the last try', async (t) => {
  let mayRun
  const aroundCall = (run, { index }) => mayRun(index) && run()
  const { client, ran, batches } = await serve(t, { aroundCall })
  const fetch = client({ order: 'sequential', maxRequests: 4 })
  mayRun = (index) => index === 0
  t.strictSame(await statuses([...'abcdef'].map((name) => fetch(`/echo/${name}`, POST))), Array(6).fill(200))
  t.strictSame(ran.map((line) => line.at(-1)).join(''), 'abcdef')

  mayRun = () => false
  batches.length = 0
  t.strictSame(
    [await statuses([fetch('/echo', POST), fetch('/echo', POST)]), batches.splice(0).length],
    [[503, 503], 5]
  )
  const controller = new AbortController()
  const aborting = client({
    fetch: (...args) => globalThis.fetch(...args).finally(() => setTimeout(() => controller.abort(), 20))
  })
  await Promise.all(
    [1, 2].map(() => t.rejects(aborting('/echo', { signal: controller.signal }), { name: 'AbortError' }))
  )
  await aborting.flush()
  t.equal(batches.length, 1)
})
