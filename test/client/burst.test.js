// Many calls in one tick, and a server that is full.
import t from 'tap'
import { gate, until } from '../helpers.js'
import { recipe } from '../recipes.js'
import { BATCH, createMultiplexFetch, inPage, serve, statuses, texts } from './helpers.js'

const POST = { method: 'POST' }
const times = (length, make) => Array.from({ length }, (_, n) => make(n))

/** Calls to `/row` wait for `release`, and answer with their body and a header. */
async function rows (t) {
  const seen = { running: 0, peak: 0, release: gate() }
  const served = await serve(t, {}, (app) =>
    app.all('/row', async ({ body, headers }) => {
      seen.peak = Math.max(seen.peak, ++seen.running)
      await seen.release
      seen.running--
      return `${body ?? ''}${headers['accept-language']}`
    })
  )
  return { ...served, seen, isFull: () => until(() => seen.running >= 1000) }
}

t.test("a tick's calls leave 1,000 at a time in full batches, as they were when they were made", async (t) => {
  const { client, seen, isFull, wire } = await rows(t)
  const fetch = client()
  const [bytes, headers] = [new Uint8Array(1), { 'content-type': 'text/plain' }]
  const init = { ...POST, headers }
  const calls = times(1300, (n) => {
    bytes[0] = 48 + (n % 10)
    headers['accept-language'] = `-${n}`
    init.body = n % 2 === 0 ? bytes : `${n % 10}`
    return fetch('/row', init)
  })
  let flushed = false
  const flush = fetch.flush().then(() => {
    flushed = seen.running === 0 && wire.length
  })
  await isFull()
  seen.release.open()
  await flush
  t.strictSame(
    await texts(calls),
    times(1300, (n) => `${n % 10}-${n}`)
  )
  t.strictSame([seen.peak, wire, flushed], [1000, Array(13).fill(BATCH), 13])
})

t.test('a call that waits is aborted at once, and a later tick does not wait', async (t) => {
  const { client, seen, isFull, origin, ran } = await rows(t)
  const fetch = client()
  const controller = new AbortController()
  const calls = times(1000, () => fetch('/row', POST))
  const aborted = [controller.signal, AbortSignal.abort()].map((signal) =>
    t.rejects(fetch('/text/never', { signal }), { name: 'AbortError' })
  )
  const last = [fetch(new Request(`${origin}/row`, { ...POST, body: 'own' })), fetch('/text/plain')]
  await t.rejects(fetch('/row', { headers: { 'no good': '' } }), TypeError)
  await isFull()
  controller.abort()
  await Promise.all(aborted)
  t.strictSame(await texts([fetch('/text/later')]), ['later'])
  seen.release.open()
  await Promise.all(calls)
  t.strictSame([await texts(last), ran.includes('GET /text/never')], [['own*', 'plain'], false])
})

t.test('under an order, all writes of a tick still come first, and its reads leave 1,000 at a time', async (t) => {
  const { client, seen, isFull, ran } = await rows(t)
  const fetch = client({ order: 'writes-before-reads' })
  const calls = [...times(1200, (n) => fetch(`/row?${n}`)), ...times(100, () => fetch('/echo', POST))]
  await isFull()
  seen.release.open()
  await Promise.all(calls)
  t.strictSame([ran.lastIndexOf('POST /echo'), seen.peak], [99, 1000])
})

t.test('the recipe for a lower limit keeps to it', async (t) => {
  const { client, seen, wire } = await rows(t)
  const fetch = client()
  const done = recipe('workers', { fetch: (_path, init) => fetch('/row', init), rows: times(250, (id) => ({ id })) })
  await until(() => seen.running === 100)
  seen.release.open()
  await done
  t.strictSame([seen.peak, wire.length], [100, 3])
})

const REFUSALS = {
  BUSY: { code: 'FST_MULTIPLEX_BUSY' },
  'the 503 of a Fastify that is closing': {
    error: 'Service Unavailable',
    message: 'Service Unavailable',
    statusCode: 503
  }
}

/** Refuses the first batches. The pauses between them are skipped. */
function refusing (t, body, count) {
  const { setTimeout } = globalThis
  const pauses = []
  t.intercept(globalThis, 'setTimeout', {
    value: (job, ms, ...rest) =>
      setTimeout(job, pauses.length < sent.length && !rest.length && ms > 100 ? pauses.push(ms) : ms, ...rest),
    configurable: true
  })
  const sent = []
  const send = (url, init) =>
    sent.length < count ? sent.push(url) && Response.json(body, { status: 503 }) : fetch(url, init)
  return { send, sent, pauses }
}

for (const [name, body] of Object.entries(REFUSALS)) {
  t.test(`after ${name}, a client outside a browser backs off and batches again`, async (t) => {
    const { client, wire } = await serve(t)
    const fetch = client({ fetch: refusing(t, body, 2).send })
    t.strictSame([await statuses([fetch('/echo', POST), fetch('/echo')]), wire], [[200, 200], [BATCH]])
  })
}

t.test('a server that stays full gives the callers its 503 in the end', async (t) => {
  const { send, sent, pauses } = refusing(t, REFUSALS.BUSY, Infinity)
  const fetch = createMultiplexFetch({ endpoint: 'http://127.0.0.1/multiplex', fetch: send })
  t.strictSame([await statuses([fetch('/a', POST), fetch('/b')]), sent.length], [[503, 503], 5])
  t.ok(pauses[3] > 2 * pauses[0])
})

t.test('after BUSY, a page sends its calls directly, except one that has been aborted', async (t) => {
  const { origin, wire } = await inPage(t, {})
  const controller = new AbortController()
  const send = (url, init) => {
    if (!url.endsWith('/multiplex')) return fetch(new URL(url, origin), init)
    controller.abort()
    return Response.json(REFUSALS.BUSY, { status: 503 })
  }
  const client = createMultiplexFetch({ fetch: send })
  const calls = await Promise.allSettled([client('/echo', POST), client('/text/a', { signal: controller.signal })])
  t.strictSame([calls.map(({ status }) => status), wire], [['fulfilled', 'rejected'], ['POST /echo']])
})

t.test('a limit that the server has named is tried again after a minute', async (t) => {
  let limit = 2
  const { client, batches } = await serve(t, { maxRequests: () => limit })
  const fetch = client()
  const sizes = async () => {
    batches.length = 0
    await Promise.all(times(4, (n) => fetch(`/text/${n}`)))
    return batches.map(({ subs }) => subs.length)
  }
  t.strictSame(await sizes(), [4, 2, 2])
  limit = 100
  t.strictSame(await sizes(), [2, 2])
  const { now } = Date
  t.intercept(Date, 'now', { value: () => now() + 60_000, configurable: true })
  t.strictSame(await sizes(), [4])
})
