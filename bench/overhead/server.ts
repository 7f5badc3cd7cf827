// The same routes with the plugin and without it, in one process.
import Fastify from 'fastify'
import multiplex from 'fastify-multiplex'
import { itemOf } from '../shared/api.js'
import { cpuMicroseconds, listen, serveParent } from '../shared/child.js'
import { addRoutes } from '../shared/routes.js'

const without = Fastify()
const registered = Fastify()
await registered.register(multiplex)
for (const app of [without, registered]) addRoutes(app, async (id) => itemOf(id))

const portWithPlugin = await listen(registered)
await serveParent(without, { portWithPlugin: () => portWithPlugin, cpu: cpuMicroseconds })
