// When calls leave, on a clock that the test moves.
import t from 'tap'
import { gate, turn, until } from '../helpers.js'
import { createMultiplexFetch, serve } from './helpers.js'

/** A client whose requests stay under way until the test ends them. */
function withHeldRequests (t, endpoint, protocol, { inBrowser = true } = {}) {
  if (inBrowser) t.intercept(globalThis, 'location', { value: new URL(endpoint), configurable: true })
  t.capture(performance, 'getEntries', () => [
    { name: 'https://cdn.test/', nextHopProtocol: 'h3' },
    { name: endpoint, nextHopProtocol: protocol }
  ])
  const clock = { now: 0, timers: new Map() }
  t.capture(performance, 'now', () => clock.now)
  t.capture(globalThis, 'setTimeout', (callback, ms) => {
    clock.timers.set(callback, clock.now + ms)
    return callback
  })
  t.capture(globalThis, 'clearTimeout', (callback) => clock.timers.delete(callback))
  const sent = []
  const fetch = createMultiplexFetch({
    endpoint,
    fetch: (_url, init) =>
      new Promise((resolve) => {
        sent.push({
          at: clock.now,
          calls: init?.body ? JSON.parse(init.body).length : 1,
          end: () => resolve(new Response())
        })
      })
  })
  async function pass (ms) {
    await turn()
    for (const end = clock.now + ms; clock.now < end; await turn()) {
      clock.now++
      for (const [callback, due] of clock.timers) if (due <= clock.now && clock.timers.delete(callback)) callback()
    }
  }
  async function trickle (count, ms) {
    for (let n = 0; n < count; n++) {
      fetch(`/${n}`)
      await pass(ms)
    }
  }
  return { fetch, sent, pass, trickle, log: () => sent.map(({ at, calls }) => `${calls} at ${at}`) }
}

t.test('calls that are a few awaits apart leave together, in the task that made them', async (t) => {
  const sent = []
  const timers = t.capture(globalThis, 'setTimeout')
  const fetch = createMultiplexFetch({
    endpoint: 'http://api.test',
    fetch: (_url, init) => {
      sent.push(JSON.parse(init.body).length)
      return gate()
    }
  })
  const nextTask = turn().then(() => [...sent])
  for (let n = 0; n < 5; n++) {
    fetch(`/${n}`)
    for (let awaits = 0; awaits < 30; awaits++) await undefined
  }
  t.strictSame([await nextTask, timers.calls], [[5], []])
})

t.test(
  'until the order is known, calls that follow a write within 10 ms wait for it, and later ones do not',
  async (t) => {
    const { fetch, sent, pass, log } = withHeldRequests(t, 'https://api.test/multiplex', 'h2')
    fetch('/write', { method: 'POST' })
    await pass(7)
    fetch('/read')
    await pass(1)
    fetch('/read')
    await pass(6)
    fetch('/later')
    await pass(6)
    sent[0].end()
    await pass(1)
    t.strictSame(log(), ['1 at 0', '1 at 14', '2 at 20'])
  }
)

t.test('calls that trickle in wait for company only when HTTP/1.1 connections run out', async (t) => {
  for (const protocol of ['h2', '']) {
    await t.test(`not over "${protocol}"`, async (t) => {
      const { sent, trickle } = withHeldRequests(t, 'https://api.test/multiplex', protocol)
      await trickle(10, 3)
      t.strictSame(
        sent.map(({ at }) => at),
        Array.from({ length: 10 }, (_, n) => 3 * n)
      )
    })
  }
  for (const [endpoint, protocol] of [
    ['https://api.test/multiplex', 'http/1.1'],
    ['http://api.test/multiplex', '']
  ]) {
    await t.test(endpoint, async (t) => {
      const { sent, pass, trickle, log } = withHeldRequests(t, endpoint, protocol)
      await trickle(30, 3)
      await pass(20)
      t.strictSame(log(), ['1 at 0', '1 at 3', '1 at 6', '1 at 9', '14 at 52', '12 at 107'])
      await trickle(3, 20)
      t.equal(sent.length, 6, 'with none free, they wait for one')
      sent[0].end()
      await pass(1)
      t.strictSame(log().at(-1), '3 at 170')
    })
  }
})

t.test('a gap of one frame between calls does not cost the last connection', async (t) => {
  const { pass, trickle, log } = withHeldRequests(t, 'https://api.test/multiplex', 'http/1.1')
  await trickle(21, 3)
  await pass(16)
  await trickle(5, 3)
  await pass(20)
  t.strictSame(log().slice(4), ['14 at 52', '8 at 111'])
})

t.test('nor does it part calls that would use up the connections, and one that would not waits less', async (t) => {
  for (const [count, expected] of [
    [5, '1 at 22'],
    [6, '3 at 51']
  ]) {
    await t.test(`${count} calls`, async (t) => {
      const { pass, trickle, log } = withHeldRequests(t, 'https://api.test/multiplex', 'http/1.1')
      await trickle(count, 3)
      await pass(13)
      await trickle(1, 20)
      t.equal(log()[4], expected)
    })
  }
})

t.test('outside a browser, connections are never scarce', async (t) => {
  const { sent, trickle } = withHeldRequests(t, 'http://api.test/multiplex', 'http/1.1', { inBrowser: false })
  await trickle(10, 3)
  t.strictSame(
    sent.map(({ at }) => at),
    Array.from({ length: 10 }, (_, n) => 3 * n)
  )
})

t.test('the calls of one tick stay together, though the 10 ms after a write end between them', async (t) => {
  let now = 0
  t.capture(performance, 'now', () => now)
  const release = gate()
  const { ran, batches, client } = await serve(t, { order: 'sequential' }, (app) =>
    app.post('/slow', () => release.then(() => 'saved'))
  )
  const fetch = client()
  const calls = [fetch('/slow', { method: 'POST' })]
  await until(() => ran.length === 1)
  calls.push(fetch('/text/a'))
  now = 11
  calls.push(fetch('/text/b'))
  await turn()
  release.open()
  await Promise.all(calls)
  t.strictSame([batches.length, ran], [1, ['POST /slow', 'GET /text/a', 'GET /text/b']])
})
