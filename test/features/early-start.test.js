// How long ready results wait for a whole answer, on a clock that the test moves.
import t from 'tap'
import { EarlyStart } from '../../dist/lib/server/features/streaming/early-start.js'
import { holdTimers, turn } from '../helpers.js'

/** Results come at the given milliseconds, and one more never does. Gives the time at which the answer starts. */
async function startFor (t, arrivals, { blockedUntil = 0 } = {}) {
  let now = 0
  let timer, startedAt
  const restores = [
    t.capture(performance, 'now', () => now),
    t.capture(globalThis, 'setTimeout', (fire, delay) => { timer = { fire, at: Math.max(now + delay, blockedUntil) } })
  ]
  const subs = [...arrivals, Infinity].map((at) => ({ at, elements: [] }))
  const early = new EarlyStart(subs, () => true, () => { startedAt = now })
  for (; now <= 200; now++) {
    for (const sub of subs) if (sub.at === now) early.noteReady(sub)
    await turn()
    if (timer?.at === now) timer.fire()
  }
  for (const { restore } of restores) restore()
  return startedAt
}

t.test('results wait longer only while more keep coming, and only briefly', async (t) => {
  t.equal(await startFor(t, [0, 0, 0]), 2)
  t.equal(await startFor(t, [0, 1]), 4)
  t.equal(await startFor(t, [0, 1, 2, 3, 4, 5, 6, 7, 8, 9]), 4)
  t.equal(await startFor(t, [0, 50], { blockedUntil: 100 }), 100, 'not again after a long turn of the event loop')
})

t.test("a group's list holds the response until its commit, although each of its calls has ended", async (t) => {
  const timers = holdTimers(t, 2)
  const startsBeside = async (group) => {
    let hasStarted = false
    const [quick, list] = [{ elements: [] }, { group, elements: [{ result: { status: 200 } }] }]
    const early = new EarlyStart([quick, list], () => false, () => { hasStarted = true })
    early.noteReady(quick)
    await turn()
    t.ok(timers.fire(2), 'it has checked whether it may start')
    early.cancel()
    return hasStarted
  }
  t.strictSame([await startsBeside(undefined), await startsBeside('g')], [true, false])
})
