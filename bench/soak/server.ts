// The server that the soak loads. It runs with --expose-gc and a small heap.
import { Readable } from 'node:stream'
import { setImmediate as turn, setTimeout } from 'node:timers/promises'
import Fastify from 'fastify'
import multiplex from 'fastify-multiplex'
import { dispatcherArgument, peakBytes, serveParent } from '../shared/child.js'

const dispatch = dispatcherArgument()
const app = Fastify({ bodyLimit: 2 ** 22 })
await app.register(multiplex, { dispatch, path: '/tight', timeout: 1000, maxResponseBytes: 2 ** 19 })
await app.register(multiplex, { dispatch, maxRequests: 10_000 })

let unhandled = 0
let openStreams = 0
let produced = 0
process.on('unhandledRejection', () => { unhandled++ })

/** The least of several readings, because one can be a page too high, and that is as much as 70 calls. */
function heap (): number {
  const readings = Array.from({ length: 4 }, () => {
    globalThis.gc?.()
    return process.memoryUsage().heapUsed
  })
  return Math.min(...readings)
}

function counted (source: AsyncIterable<Buffer | string> | Iterable<Buffer>): Readable {
  openStreams++
  return Readable.from(source, { objectMode: false }).on('close', () => { openStreams-- })
}

app.all<{ Params: { n: string } }>('/ok/:n', async (request) => request.params.n)
app.get('/hang', () => {})
app.get('/break', async () => counted((async function * () {
  yield 'half'
  await turn()
  throw new Error('broken on purpose')
})()))
app.get('/gigabyte', async () => counted((function * () {
  for (produced = 0; produced < 2 ** 30; produced += 2 ** 16) yield Buffer.alloc(2 ** 16)
})()))

// Holds every sub-request of a batch until the last is in, and weighs the heap at that moment.
let held: Array<(heap: number) => void> = []
app.get<{ Params: { count: string } }>('/hold/:count', (request) => new Promise((resolve) => {
  if (held.push(resolve) < Number(request.params.count)) return
  const bytes = heap()
  for (const release of held) release(bytes)
  held = []
}))

await serveParent(app, {
  async state () {
    // Long enough for the deadline of the last abandoned batch.
    await setTimeout(1200)
    return { heap: heap(), unhandled, openStreams, produced, peakRss: peakBytes() }
  },
  heap
})
