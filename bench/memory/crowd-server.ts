// Holds every call, so that batches pile up until `maxHeldBytes` makes the others wait.
import Fastify from 'fastify'
import multiplex from 'fastify-multiplex'
import { dispatcherArgument, serveParent } from '../shared/child.js'

let release = (): void => {}
const released = new Promise<void>((resolve) => { release = resolve })
let calls = 0

function heapBytes (): number {
  globalThis.gc?.()
  return process.memoryUsage().heapUsed
}

const app = Fastify()
await app.register(multiplex, { dispatch: dispatcherArgument() })
app.get('/warm', async () => 'warm')
app.get('/held', async () => {
  calls++
  await released
  return 'held'
})
await serveParent(app, { heapBytes, calls: () => calls, release: () => release() ?? true })
