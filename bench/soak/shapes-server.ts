// The server for generated batches, with the default limits. Its documents are the costliest to parse or to escape.
import { monitorEventLoopDelay } from 'node:perf_hooks'
import { Readable } from 'node:stream'
import { setTimeout } from 'node:timers/promises'
import cors from '@fastify/cors'
import Fastify from 'fastify'
import multiplex from 'fastify-multiplex'
import { cpuMicroseconds, dispatcherArgument, serveParent } from '../shared/child.js'
import { times } from './checks.js'
import type { Cost } from './shapes.js'

const listOf = (item: string, bytes: number): string => `[${`${item},`.repeat(bytes / (item.length + 1))}${item}]`
const wide = `{${times(80_000, (n) => `"k${n}":${n}`).join()}}`
const DOCUMENTS: Record<string, () => string> = {
  text: () => `{"text":"€${'\\"'.repeat(500_000)}"}`,
  wide: () => `${wide} `,
  deep: () => '{"a":'.repeat(200) + wide + '}'.repeat(200),
  numbers: () => listOf('9007199254740993', 1e6),
  objects: () => listOf('{"999":1}', 1e6),
  lists: () => listOf('[[1],{"a":[2]}]', 1e6),
  few: () => listOf(listOf('{}', 30_000), 1e6),
  huge: () => listOf('{}', 15e6)
}
const rows = times(9000, (id) => ({ id, name: `Reader ${id}`, tags: ['a', 'b'], address: { city: 'Oslo', zip: id } }))

const app = Fastify()
await app.register(multiplex, {
  dispatch: dispatcherArgument(),
  odata: true,
  transaction: (run) => run(undefined as never),
  ...JSON.parse(process.argv[3] ?? '{}')
})
await app.register(cors, { origin: true, credentials: true })
// The app parses nothing, so that what is measured is the plugin's.
app.removeAllContentTypeParsers()
app.addContentTypeParser('*', { parseAs: 'buffer' }, async () => undefined)

type Named = { Params: { name: string } }
app.all('/ok*', async (_request, reply) => await reply.header('location', '/ok/1').send({ id: 1 }))
app.get<Named>('/document/:name', async ({ params }, reply) =>
  await reply.type('application/json').send(DOCUMENTS[params.name]?.()))
app.get<Named>('/list/:name', async ({ params }) => times(Number(params.name), (n) => n))
app.get('/rows', async () => rows)
app.all('/escapes', async () => `€${'\u0001'.repeat(1e6)}`)
app.all('/bytes', async () => Buffer.alloc(1e6, 255))
app.get('/endless', async () => new Readable({ read () { this.push(Buffer.alloc(50_000)) } }))
app.all('/slow', () => setTimeout(300, 'slow'))
app.get('/headers', async (_request, reply) => await reply.header('link', 'x'.repeat(200_000)).send())
app.all<{ Querystring: { count: string, size: string } }>('/cookies/*', async ({ query }, reply) =>
  await reply.header('set-cookie', times(Number(query.count), (n) => `c${n}=${'x'.repeat(Number(query.size))}`)).send())

const delay = monitorEventLoopDelay({ resolution: 1 })
delay.enable()
let heap = 0
let cpu = cpuMicroseconds()
setInterval(() => { heap = Math.max(heap, process.memoryUsage().heapUsed) }, 5)

await serveParent(app, {
  /** Since the last question. */
  async cost (): Promise<Cost> {
    await setTimeout(6)
    const cost = { stall: delay.max / 1e6, heap, cpu: (cpuMicroseconds() - cpu) / 1000 }
    delay.reset()
    heap = 0
    cpu = cpuMicroseconds()
    // After a reset, the first tick only starts the clock.
    await setTimeout(3)
    return cost
  },
  liveHeap () {
    globalThis.gc?.()
    return process.memoryUsage().heapUsed
  }
})
