// Random apps, with changing data, users and code: each call gets with `learn` what it gets without.
import fc from 'fast-check'
import t from 'tap'
import { memory, site } from './helpers.js'

const json = (value) => encodeURIComponent(JSON.stringify(value))
const unique = (list) => [...new Set(list)]

/** The calls that a step makes, given an earlier response. */
const STEPS = {
  constant: (name) => [`/${name}?page=1`],
  page: (name, _from, { id }) => [`/${name}/${id}`],
  field: (name, { ownerId }) => [`/${name}/${ownerId}`],
  optional: (name, { parentId }) => (parentId === null ? [] : [`/${name}/${parentId}`]),
  each: (name, { rows }) => unique(rows.map((row) => `/${name}/${row.id}`)),
  repeated: (name, { rows }) => (rows.length === 0 ? [] : [`/${name}?${rows.map(({ id }) => `id=${id}`).join('&')}`]),
  json: (name, { rows }) => [`/${name}?filter=${json({ tag: unique(rows.map(({ tag }) => tag)) })}`],
  computed: (name, { ownerId }) => [`/${name}/${ownerId * 3}`],
  clock: (name, _from, { now }) => [`/${name}?since=${now}`],
  write: (name) => [`PUT /${name}`]
}
const kind = fc.constantFrom(...Object.keys(STEPS), 'field', 'field', 'each', 'json')
const step = fc.record({
  kind,
  name: fc.constantFrom('books', 'tags', 'people'),
  from: fc.nat(3),
  isCached: fc.constantFrom(false, false, false, true)
})
const screen = fc.array(step, { minLength: 1, maxLength: 4 })
const event = fc.oneof(
  { weight: 8, arbitrary: fc.record({ visit: fc.nat(1), id: fc.integer({ min: 1, max: 30 }) }) },
  fc.constantFrom({ changesData: true }, { reloadsAs: 'ann' }, { reloadsAs: 'bob' }),
  fc.record({ refactors: fc.nat(1), to: screen })
)

t.test('each call gets the same with and without learn', async (t) => {
  let version
  const { page } = await site(t, (path, { method, headers }) => {
    if (method === 'PUT') return { version: ++version }
    // Small numbers, so that many are equal by chance.
    let seed = [...(decodeURIComponent(path) + headers.authorization)].reduce(
      (sum, character) => ((sum * 31) % 9973) + character.charCodeAt(0),
      version
    )
    const below = (limit) => (seed = (seed * 48_271) % 2_147_483_647) % limit
    const rows = Array.from({ length: below(5) }, () => ({ id: below(30), tag: `t"&${below(9)}` }))
    return {
      path: decodeURIComponent(path),
      version,
      user: headers.authorization,
      count: rows.length,
      ownerId: below(30),
      parentId: below(3) === 0 ? null : below(30),
      rows
    }
  })
  const totals = { used: 0, others: 0 }

  async function play (screens, events, learnOptions) {
    const [shown, code] = [[], [...screens]]
    let [current, cache] = [page(learnOptions), new Map()]
    version = 1
    for (const [now, { visit, id, changesData, reloadsAs, refactors, to }] of events.entries()) {
      if (changesData) version++
      if (reloadsAs) [current, cache] = [page(learnOptions, { user: reloadsAs }), new Map()]
      if (to) code[refactors] = to
      if (visit === undefined) continue
      await current.open(`/screen${'ab'[visit]}/${id}`, async (get) => {
        const responses = [await get(`/records/${id}`)]
        for (const { kind, name, from, isCached } of code[visit]) {
          const bodies = await Promise.all(
            STEPS[kind](name, responses[from % responses.length], { id, now }).map(async (path) => {
              if (kind === 'write') return get(`/${name}`, { method: 'PUT' })
              if (!isCached || !cache.has(path)) cache.set(path, await get(path))
              return cache.get(path)
            })
          )
          responses.push(...bodies.filter(({ rows }) => rows).slice(0, 1))
          shown.push(bodies)
        }
        shown.push(responses[0])
      })
    }
    return JSON.stringify(shown)
  }

  const onPreload = ({ outcome }) => totals[outcome === 'used' ? 'used' : 'others']++
  await fc.assert(
    fc.asyncProperty(
      fc.tuple(screen, screen),
      fc.array(event, { minLength: 8, maxLength: 12 }),
      async (screens, events) =>
        (await play(screens, events, { storage: memory(), onPreload })) === (await play(screens, events))
    ),
    { seed: Number(process.env.SEED ?? 1), numRuns: Number(process.env.RUNS ?? 20), endOnFailure: true }
  )
  t.ok(totals.used > 100 && totals.used > totals.others, JSON.stringify(totals))
})
