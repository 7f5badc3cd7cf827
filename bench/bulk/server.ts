// Saves rows through a pool of ten, at 20 ms for each.
import { setTimeout as sleep } from 'node:timers/promises'
import Fastify from 'fastify'
import multiplex from 'fastify-multiplex'
import { serveParent } from '../shared/child.js'

const pool = Array.from({ length: 10 }, () => Promise.resolve())
const counts = { saved: 0, peak: 0 }
let arrived = 0

const app = Fastify()
await app.register(multiplex)
app.post('/rows', async (_request, reply) => {
  const lane = arrived++ % pool.length
  counts.peak = Math.max(counts.peak, arrived - counts.saved)
  pool[lane] = (pool[lane] as Promise<void>).then(() => sleep(20))
  await pool[lane]
  return reply.code(201).send({ id: ++counts.saved })
})
await serveParent(app, { counts: () => counts })
