import { os } from '@orpc/server'
import { RPCHandler } from '@orpc/server/node'
import { BatchHandlerPlugin } from '@orpc/server/plugins'
import type { FastifyInstance } from 'fastify'
import { API, type FindStored } from '../api.js'
import { ID, NEW_ITEM, addRawRoute, contextOf, type Context } from './common.js'

export function addApi (app: FastifyInstance, findStored: FindStored): void {
  const procedure = os.$context<Context>()
  const byId = procedure.input(ID)
  const procedures = {
    item: byId.handler(({ input }) => API.item(input)),
    list: byId.handler(({ input }) => API.list(input)),
    large: byId.handler(({ input }) => API.large(input)),
    stored: byId.handler(({ input, context }) => findStored(input, context.user)),
    create: procedure.input(NEW_ITEM).handler(({ input }) => API.create(input))
  }
  const handler = new RPCHandler(procedures, { plugins: [new BatchHandlerPlugin({ maxSize: 100 })] })
  addRawRoute(app, '/rpc/*', async (request, reply) => {
    const context = await contextOf(request)
    await handler.handle(request.raw, reply.hijack().raw, { prefix: '/rpc', context })
  })
}
