import assert from 'node:assert/strict'
import fc from 'fast-check'
import { batch, each, outcomes, turn } from '../helpers.js'

/** Dependencies point only at units of a lower rank, in any place in the list, so there is no cycle. */
const scenario = fc.record({
  order: fc.constantFrom('parallel', 'sequential', 'writes-before-reads'),
  onError: fc.constantFrom('continue', 'continue', 'stop'),
  concurrency: fc.constantFrom(1, 2, 50),
  units: fc.array(
    fc.record({
      rank: fc.nat(20),
      isGroup: fc.boolean(),
      members: fc.array(
        fc.record({
          method: fc.constantFrom('GET', 'POST'),
          fails: fc.nat(7).map((n) => n === 3),
          turns: fc.nat(2),
          picks: fc.array(fc.nat(99), { maxLength: 2 })
        }),
        { minLength: 1, maxLength: 3 }
      )
    }),
    { maxLength: 8 }
  )
})

function toBatch (units) {
  const all = units.flatMap(({ rank, isGroup, members }, u) =>
    members
      .slice(0, isGroup ? 3 : 1)
      .map((member, m) => ({ ...member, rank, place: -m, id: `${u}.${m}`, group: isGroup ? `g${u}` : undefined }))
  )
  return all.map((sub) => {
    const names = all.flatMap((other) => {
      if (other.rank < sub.rank) return [other.id, other.group ?? other.id]
      return sub.group !== undefined && other.group === sub.group && other.place < sub.place ? [other.id] : []
    })
    const dependsOn = names.length === 0 ? [] : sub.picks.map((pick) => names[pick % names.length])
    return {
      id: sub.id,
      method: sub.method,
      path: `/${sub.turns}/${sub.fails ? 400 : 200}`,
      dependsOn,
      atomicityGroup: sub.group
    }
  })
}

each('every sub-request gets one result, runs at most once, and never before what it depends on', async (t, build) => {
  let events
  const apps = {}
  for (const concurrency of [1, 2, 50]) {
    const transaction = async (run) => {
      const handle = {}
      await run(handle)
      events.push(`done ${handle.group}`)
    }
    apps[concurrency] = await build({ concurrency, transaction })
    apps[concurrency].all(
      '/:turns/:status',
      async ({ params, multiplex: { id, index, parent, transaction } }, reply) => {
        if (transaction) transaction.group = parent.body[index].atomicityGroup
        events.push(`start ${id}`)
        for (let i = 0; i < params.turns; i++) await turn()
        events.push(`done ${id}`)
        return reply.code(Number(params.status)).send()
      }
    )
  }

  const seen = new Set()
  await fc.assert(
    fc.asyncProperty(scenario, async ({ order, onError, concurrency, units }) => {
      events = []
      const subs = toBatch(units)
      const results = await batch(apps[concurrency], subs, { query: `?order=${order}&onError=${onError}` })
      assert.deepEqual(
        results.map((result) => result.id),
        subs.map((sub) => sub.id)
      )
      assert.equal(new Set(events).size, events.length, 'nothing runs twice')
      const outcome = Object.fromEntries(outcomes(results).map((value, i) => [subs[i].id, value]))
      const groupOf = Object.fromEntries(subs.map((sub) => [sub.id, sub.atomicityGroup]))
      const succeeded = (name) => outcome[name] === 200 || (name.startsWith('g') && events.includes(`done ${name}`))

      for (const { id, dependsOn, atomicityGroup } of subs) {
        const start = events.indexOf(`start ${id}`)
        seen.add(outcome[id])
        assert.equal(start === -1, outcome[id] === 'DEPENDENCY_FAILED', 'the result says whether it ran')
        if (atomicityGroup) assert.equal(outcome[id] === 200, succeeded(atomicityGroup), 'a group is all or nothing')
        else if (onError === 'continue') {
          assert.equal(start !== -1, dependsOn.every(succeeded), 'it runs whenever it can')
        }
        for (const name of start === -1 ? [] : dependsOn) {
          const inside = atomicityGroup !== undefined && groupOf[name] === atomicityGroup
          assert.ok(inside || succeeded(name))
          assert.ok(
            events.slice(0, start).includes(`done ${inside ? name : (groupOf[name] ?? name)}`),
            'the dependency was done and committed'
          )
        }
      }

      const running = new Map()
      for (const [what, id] of events.map((event) => event.split(' '))) {
        if (what === 'done') running.delete(id)
        else running.set(id, subs.find((sub) => sub.id === id).method)
        assert.ok(running.size <= (order === 'sequential' ? 1 : concurrency))
        if (order === 'writes-before-reads' && [...running.values()].includes('POST')) assert.equal(running.size, 1)
      }
    }),
    { seed: 20261220, numRuns: 400, timeout: 5000 }
  )
  t.strictSame([...seen].sort(), [200, 400, 'DEPENDENCY_FAILED', 'ROLLED_BACK'])
})

each('the elements of lists keep to the policy, the limits and their dependencies', async (t, build) => {
  const MAX_REQUESTS = 12
  let events
  const apps = {}
  for (const concurrency of [1, 2, 50]) {
    apps[concurrency] = await build({ concurrency, maxRequests: MAX_REQUESTS, transaction: (run) => run({}) })
    apps[concurrency].post('/lists', async (request) => request.body)
    apps[concurrency].all('/item', async ({ method, query, multiplex: { index } }, reply) => {
      const event = { index, place: Number(query.place), method }
      events.push({ ...event, running: 1 })
      for (let i = 0; i < query.turns; i++) await turn()
      events.push({ ...event, running: -1 })
      return reply.code(Number(query.status)).send()
    })
  }
  const lists = fc.array(
    fc.record({
      items: fc.array(fc.record({ turns: fc.nat(2), status: fc.constantFrom(200, 200, 200, 200, 200, 400) }), {
        maxLength: 5
      }),
      method: fc.constantFrom('GET', 'POST'),
      isGroup: fc.boolean(),
      needsPrevious: fc.boolean()
    }),
    { maxLength: 5 }
  )
  const refs = Object.fromEntries(['place', 'turns', 'status'].map((name) => [`/queryParams/${name}`, `#/${name}`]))

  const seen = new Set()
  await fc.assert(
    fc.asyncProperty(scenario, lists, async ({ order, onError, concurrency }, lists) => {
      events = []
      const body = lists.map(({ items }) => items.map((item, place) => ({ ...item, place })))
      const subs = lists.map(({ method, isGroup, needsPrevious }, n) => ({
        id: `${n + 1}`,
        forEach: `0#/body/${n}`,
        method,
        path: '/item',
        refs,
        atomicityGroup: isGroup ? `g${n}` : null,
        dependsOn: needsPrevious ? [`${n}`] : []
      }))
      const results = await batch(apps[concurrency], [{ id: '0', method: 'POST', path: '/lists', body }, ...subs], {
        query: `?order=${order}&onError=${onError}`
      })
      assert.ok(1 + events.length / 2 <= MAX_REQUESTS)

      for (const [n, { items, method, isGroup, needsPrevious }] of lists.entries()) {
        const { results: elements, statusCode, error } = results[n + 1]
        const own = events.filter((event) => event.index === n + 1)
        for (const outcome of outcomes([results[n + 1], ...elements])) seen.add(outcome)
        assert.equal(elements.length, error === undefined ? items.length : 0)
        const ran = outcomes(elements).flatMap((outcome, place) => (outcome === 'DEPENDENCY_FAILED' ? [] : [place]))
        assert.deepEqual(
          own.filter((event) => event.running === 1).map((event) => event.place),
          ran,
          'each starts once, in order'
        )
        assert.equal(
          statusCode === '200',
          error === undefined && elements.every((element) => element.statusCode === '200')
        )
        if (isGroup && statusCode !== '200') assert.ok(!outcomes(elements).includes(200), 'all or nothing')
        if (isGroup || (order === 'writes-before-reads' && method === 'POST')) {
          assert.ok(own.every((event, i) => event.running === (i % 2 ? -1 : 1)))
        }
        if (needsPrevious && own.length > 0) {
          assert.equal(results[n].statusCode, '200')
          assert.ok(events.findLastIndex((event) => event.index === n) < events.indexOf(own[0]))
        }
      }
      let running = 0
      for (const event of events) {
        running += event.running
        assert.ok(running <= (order === 'sequential' ? 1 : concurrency))
      }
    }),
    { seed: 20261220, numRuns: 200, timeout: 5000 }
  )
  t.strictSame([...seen].sort(), [200, 400, 424, 'BATCH_TOO_LARGE', 'DEPENDENCY_FAILED', 'ROLLED_BACK'])
})
