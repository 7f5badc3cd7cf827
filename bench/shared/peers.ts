// The API in each of the other libraries that batch. As their docs advise, a token is checked once for the batch.
import { os } from '@orpc/server'
import { RPCHandler } from '@orpc/server/node'
import { BatchHandlerPlugin } from '@orpc/server/plugins'
import { initTRPC } from '@trpc/server'
import { fastifyTRPCPlugin, type CreateFastifyContextOptions } from '@trpc/server/adapters/fastify'
import { RpcTarget, nodeHttpBatchRpcResponse } from 'capnweb'
import type { FastifyInstance, FastifyRequest, RouteHandlerMethod } from 'fastify'
import { z } from 'zod'
import { API, type FindStored, type Item, type NewItem } from './api.js'

interface Context { user: unknown }

const ID = z.number().int()
const NEW_ITEM = z.object({
  name: z.string(),
  description: z.string(),
  price: z.number(),
  inStock: z.boolean(),
  tags: z.array(z.string()),
  owner: z.string(),
  next: ID
})

async function contextOf (request: FastifyRequest): Promise<Context> {
  return { user: request.headers.authorization === undefined ? undefined : await request.jwtVerify() }
}

/** For a library that reads Node's own request. */
function addRawRoute (app: FastifyInstance, url: string, handler: RouteHandlerMethod): void {
  app.register(async (scope) => {
    scope.removeAllContentTypeParsers()
    scope.addContentTypeParser('*', (_request, _payload, done) => done(null))
    scope.all(url, handler)
  })
}

export function addTrpc (app: FastifyInstance, findStored: FindStored): void {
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

export function addOrpc (app: FastifyInstance, findStored: FindStored): void {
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

export class CapnWebApi extends RpcTarget {
  readonly #findStored: (id: number) => Promise<Item>

  constructor (findStored: (id: number) => Promise<Item>) {
    super()
    this.#findStored = findStored
  }

  item (id: number): Item { return API.item(ID.parse(id)) }
  list (page: number): Item[] { return API.list(ID.parse(page)) }
  large (page: number): Item[] { return API.large(ID.parse(page)) }
  index (page: number): Array<{ id: number }> { return API.index(page) }
  user (name: string): { name: string } { return API.user(name) }
  stored (id: number): Promise<Item> { return this.#findStored(ID.parse(id)) }
  create (item: NewItem): object { return API.create(NEW_ITEM.parse(item)) }
}

export function addCapnWeb (app: FastifyInstance, findStored: FindStored): void {
  addRawRoute(app, '/rpc', async (request, reply) => {
    const { user } = await contextOf(request)
    await nodeHttpBatchRpcResponse(request.raw, reply.hijack().raw, new CapnWebApi((id) => findStored(id, user)))
  })
}
