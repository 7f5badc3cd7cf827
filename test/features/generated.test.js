// A slice of the soak's generated batches, against a process with a small heap. The soak has more, and the times.
import { generate } from '../../dist/bench/soak/generator.js'
import { DEFAULT_LIMITS, isOrderly, send, startShapesServer } from '../../dist/bench/soak/shapes.js'
import { each } from '../helpers.js'

each('no generated batch kills the server, or gets a 500', async (t, _build, dispatch) => {
  const server = await startShapesServer(dispatch, DEFAULT_LIMITS)
  t.teardown(() => server.stop())
  const first = dispatch === 'inject' ? 1 : 31
  const batches = Array.from({ length: 30 }, (_, n) => generate(first + n, DEFAULT_LIMITS)).filter(
    ({ body }) => Buffer.byteLength(body) <= DEFAULT_LIMITS.bodyLimit
  )
  const statuses = []
  for (const batch of batches) statuses.push(await send(server, batch))
  t.strictSame(
    batches.filter((_batch, n) => !isOrderly(statuses[n])).map(({ shape }) => shape),
    []
  )
  t.ok(statuses.filter((status) => status === 200).length > 15, 'most of them ran')
  t.ok((await server.ask('liveHeap')) < 50e6, 'and nothing of them is left')
})
