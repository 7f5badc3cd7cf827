import assert from 'node:assert/strict'
import fc from 'fast-check'
import t from 'tap'
import { readFrames } from '../../dist/lib/client/frames.js'

t.test('frames survive any chunking, and a cut gives exactly the whole ones before it', async (t) => {
  const frame = fc.record({
    id: fc.string({ unit: 'binary' }),
    body: fc.oneof(fc.uint8Array({ maxLength: 40 }), fc.constant(Uint8Array.of(10, 123, 10)))
  })
  const sizes = fc.array(fc.nat(30), { maxLength: 8 }).map((list) => [...list, 1])
  let cuts = 0
  await fc.assert(
    fc.asyncProperty(fc.array(frame, { maxLength: 6 }), sizes, fc.nat(400), async (frames, sizes, cutAt) => {
      const encoded = frames.map(({ id, body }) =>
        Buffer.concat([Buffer.from(`${JSON.stringify({ id, length: body.length })}\n`), body])
      )
      const bytes = Buffer.concat(encoded).subarray(0, cutAt)
      const chunks = []
      for (let at = 0; at < bytes.length; at += chunks.at(-1).length) {
        chunks.push(bytes.subarray(at, at + sizes[chunks.length % sizes.length]))
      }

      const read = []
      await readFrames(new Response(ReadableStream.from(chunks.filter((chunk) => chunk.length > 0))), ({ id }, body) =>
        read.push({ id, body })
      )
      const whole = frames.filter((_, n) => Buffer.concat(encoded.slice(0, n + 1)).length <= cutAt)
      if (whole.length < frames.length) cuts++
      assert.deepEqual(
        read,
        whole.map((one) => ({ ...one }))
      )
    }),
    { seed: 20261220, numRuns: 400 }
  )
  t.ok(cuts > 20 && cuts < 380, 'both cut and whole answers were tried')
})

t.test('an answer without a web stream is read whole', async (t) => {
  const read = []
  await readFrames({ arrayBuffer: async () => new TextEncoder().encode('{"length":1}\na').buffer }, (_head, body) =>
    read.push([...body])
  )
  t.strictSame(read, [[97]])
})
