// The engine needs only a sender, so this runs it without Fastify.
import t from 'tap'
import { planBatch } from '../../dist/lib/server/engine/plan.js'
import { LinkedRun } from '../../dist/lib/server/features/references/linked-run.js'
import { toSubRequest } from '../../dist/lib/server/formats/multiplex/format.js'
import { refused } from '../../dist/lib/shared/batch/result.js'

t.test('the engine orders calls, fills references and rolls a group back', async (t) => {
  const subs = [
    { path: '/b/{id}', refs: { '/params/id': 'a#/body/id' } },
    { id: 'a', path: '/a' },
    { path: '/first', atomicityGroup: 'g' },
    { path: '/fails', atomicityGroup: 'g' }
  ].map(toSubRequest)
  const sent = []
  const sender = {
    send (_sub, { path }, attempt, done) {
      sent.push(attempt === undefined ? path : `${path} in ${attempt.handle}`)
      done({
        status: path === '/fails' ? 409 : 200,
        headers: { 'content-type': 'application/json' },
        body: '{"id":7}',
        cost: 0
      })
    },
    giveBack () {}
  }
  const rules = {
    onError: 'continue',
    successBelow: 400,
    concurrency: 1,
    timeout: 1000,
    bytes: 0,
    bodyLimit: 100,
    maxResponseBytes: 1000,
    lease: { take: () => true },
    transact: (run) => run('tx')
  }
  await new LinkedRun(planBatch(subs, 'sequential', true), rules, sender).start()
  t.strictSame(sent, ['/a', '/b/7', '/first in tx', '/fails in tx'])
  t.strictSame(
    subs.map((sub) => sub.result.status),
    [200, 200, 424, 409]
  )
})

t.test('an error that nobody foresaw while a call is built fails only that call', async (t) => {
  t.match(refused(new RangeError('Invalid string length')), {
    status: 400,
    error: 'FST_MULTIPLEX_INVALID_REQUEST',
    body: /Invalid string length/
  })
})
