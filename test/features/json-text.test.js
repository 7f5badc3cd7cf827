// The reader of JSON text, held against JSON.parse.
import assert from 'node:assert/strict'
import fc from 'fast-check'
import t from 'tap'
import { Places, eachElement, isJson, pick } from '../../dist/lib/server/features/references/json-text.js'
import { withoutPauses } from '../../dist/lib/server/features/references/pausable.js'

const SAMPLING = { seed: 20261221, numRuns: 3000 }
const parses = (text) => {
  try {
    JSON.parse(text)
    return true
  } catch {
    return false
  }
}

t.test('it takes exactly the texts that JSON.parse takes', async (t) => {
  const token = fc.constantFrom(
    ...'[]{},:" \n\t\r\\-+.eE019\u0001\u00a0',
    '"a"',
    '"\\u00e9"',
    '"\\x"',
    '"\\u12"',
    'true',
    'null',
    'nul',
    '1,',
    '01,',
    '0,',
    '"a":'
  )
  const damaged = fc
    .tuple(fc.json(), fc.nat(), fc.nat(1), fc.oneof(token, fc.constant('')))
    .map(([text, at, cut, put]) => text.slice(0, at % text.length) + put + text.slice((at % text.length) + cut))
  const verdicts = new Set()
  fc.assert(
    fc.property(
      fc.oneof(
        damaged,
        fc.array(token, { maxLength: 6 }).map((tokens) => `[${tokens.join('')}]`)
      ),
      (text) => {
        verdicts.add(parses(text))
        assert.equal(isJson(text), parses(text))
      }
    ),
    SAMPLING
  )
  t.equal(verdicts.size, 2)
  t.strictSame(
    [500, 100_000].map((depth) => isJson('['.repeat(depth) + ']'.repeat(depth))),
    [true, false]
  )
})

t.test('a text that is long enough for pauses is read to its end', async (t) => {
  const text = `[${`"${'x'.repeat(1000)}",`.repeat(7000)}1]`
  t.strictSame([isJson(text), isJson(`${text}]`)], [true, false])
})

t.test('it finds what JSON.parse puts at a place, with repeated and escaped keys too', async (t) => {
  const key = fc.constantFrom('"a"', '"\\u0061"', '"0"', '"01"', '"b"')
  const { text } = fc.letrec((next) => ({
    text: fc.oneof(
      { maxDepth: 4 },
      fc.constantFrom('1', ' "x" ', 'null'),
      fc.array(next('text'), { maxLength: 3 }).map((items) => `[${items}]`),
      fc
        .array(fc.tuple(key, next('text')), { maxLength: 4 })
        .map((pairs) => `{${pairs.map((pair) => pair.join(' :'))}}`)
    )
  }))
  let found = 0
  fc.assert(
    fc.property(text, fc.array(fc.array(fc.constantFrom('a', '0', '1', '01'), { maxLength: 3 })), (json, pointers) => {
      const places = new Places()
      for (const keys of pointers) places.at(keys)
      const picked = withoutPauses(pick(json, places))
      for (const keys of pointers) {
        const expected = keys.reduce(
          (value, key) => (typeof value === 'object' ? value?.[key] : undefined),
          JSON.parse(json)
        )
        const slice = picked.get(places.at(keys))
        assert.deepEqual(slice && JSON.parse(slice), expected)
        if (!Array.isArray(expected)) continue
        const elements = []
        withoutPauses(eachElement(slice, (element) => { elements.push(JSON.parse(element)) }))
        assert.deepEqual(elements, expected)
        found++
      }
    }),
    SAMPLING
  )
  t.ok(found > 100)
})
