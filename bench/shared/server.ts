// One server for one way, in a process of its own so that no way warms or pollutes another.
import jwt from '@fastify/jwt'
import Fastify, { type FastifyInstance } from 'fastify'
import multiplex from 'fastify-multiplex'
import { serveParent } from './child.js'
import { addBare, addFloor, addTrpc } from './rivals.js'
import { addRoutes } from './routes.js'
import type { Way } from './ways.js'
import { JWT_SECRET } from './workloads.js'

const way = process.argv[2] as Way
const options = { bodyLimit: 16 * 2 ** 20, routerOptions: { maxParamLength: 5000 } }
const app = way === 'http2' ? Fastify({ ...options, http2: true }) as unknown as FastifyInstance : Fastify(options)

await app.register(jwt, { secret: JWT_SECRET })
if (way === 'inject' || way === 'routing' || way === 'registered') {
  await app.register(multiplex, { dispatch: way === 'routing' ? 'routing' : 'inject', allow: (request) => request.method !== 'TRACE' })
}
if (way === 'bare') addBare(app)
if (way === 'trpc') addTrpc(app)
if (way === 'floor') addFloor(app)
addRoutes(app)

await serveParent(app, {
  token: () => app.jwt.sign({ sub: '7', role: 'customer' }),
  cpu () {
    const { user, system } = process.cpuUsage()
    return user + system
  }
})
