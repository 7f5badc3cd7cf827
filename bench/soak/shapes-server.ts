// The server for the costly shapes, with the default limits.
import { monitorEventLoopDelay } from 'node:perf_hooks'
import { setTimeout } from 'node:timers/promises'
import Fastify from 'fastify'
import multiplex from 'fastify-multiplex'
import { dispatcherArgument, serveParent } from '../shared/child.js'
import { times } from './checks.js'

const wide = JSON.stringify(Object.fromEntries(times(200_000, (n) => [`k${n}`, n])))
const DOCUMENTS: Record<string, string> = {
  text: JSON.stringify({ text: 'é'.repeat(500_000) }),
  wide,
  deep: '{"a":'.repeat(100) + wide + '}'.repeat(100),
  numbers: `[${times(200_000, () => '9007199254740993').join()}]`
}

const app = Fastify()
await app.register(multiplex, { dispatch: dispatcherArgument() })
app.all('/ok/:n', async () => 'ok')
app.get<{ Params: { name: string } }>('/large/:name', async ({ params }, reply) =>
  await reply.type('application/json').send(DOCUMENTS[params.name]))
app.get('/headers', async (_request, reply) => await reply.header('link', 'x'.repeat(2 ** 20)).send())
app.get('/cookies/*', async (_request, reply) => await reply.header('set-cookie', times(100, () => 'a=1')).send())

const delay = monitorEventLoopDelay({ resolution: 1 })
delay.enable()
await serveParent(app, {
  /** The longest that the event loop has stood still since the last question. */
  async stall () {
    await setTimeout(20)
    const longest = Math.round(delay.max / 1e6)
    delay.reset()
    // After a reset, the first tick only starts the clock.
    await setTimeout(20)
    return longest
  }
})
