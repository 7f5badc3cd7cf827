import { initTRPC } from '@trpc/server'
import { fastifyTRPCPlugin, type CreateFastifyContextOptions } from '@trpc/server/adapters/fastify'
import type { FastifyInstance } from 'fastify'
import { API, type FindStored } from '../api.js'
import { ID, NEW_ITEM, contextOf, type Context } from './common.js'

export function addApi (app: FastifyInstance, findStored: FindStored): void {
  const { router, procedure } = initTRPC.context<Context>().create()
  const byId = procedure.input(ID)
  const procedures = router({
    item: byId.query(({ input }) => API.item(input)),
    list: byId.query(({ input }) => API.list(input)),
    large: byId.query(({ input }) => API.large(input)),
    stored: byId.query(({ input, ctx }) => findStored(input, ctx.user)),
    create: procedure.input(NEW_ITEM).mutation(({ input }) => API.create(input))
  })
  const createContext = ({ req }: CreateFastifyContextOptions): Promise<Context> => contextOf(req)
  app.register(fastifyTRPCPlugin, { prefix: '/rpc', trpcOptions: { router: procedures, createContext } })
}
