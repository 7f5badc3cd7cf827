// The other ways to batch the benchmark's routes.
import { initTRPC } from '@trpc/server'
import { fastifyTRPCPlugin, type CreateFastifyContextOptions } from '@trpc/server/adapters/fastify'
import type { FastifyInstance, FastifyRequest } from 'fastify'
import { z } from 'zod'
import { NEW_ITEM, DOCUMENT, ITEM } from './routes.js'
import { created, itemOf, type Call, type NewItem } from './workloads.js'

/** The obvious implementation: no validation, guards or limits. */
export function addBare (app: FastifyInstance): void {
  app.post<{ Body: Call[] }>('/multiplex', async (request) => {
    const { 'content-length': length, 'content-type': type, ...headers } = request.headers
    return await Promise.all(request.body.map(async ({ method, path, body }) => {
      const response = await app.inject({ method, url: path, headers, payload: body })
      return { statusCode: String(response.statusCode), headers: response.headers, body: response.body }
    }))
  })
}

/** As its docs advise, the token is checked once for the batch. */
export function addTrpc (app: FastifyInstance): void {
  const t = initTRPC.context<{ user: unknown }>().create()
  const byId = t.procedure.input(z.number().int())
  const router = t.router({
    item: byId.query(({ input }) => itemOf(input)),
    secret: byId.query(({ input, ctx }) => ctx.user === undefined ? null : itemOf(input)),
    create: t.procedure.input(z.object({ name: z.string().min(1), price: z.number().min(0), tags: z.array(z.string()) })).mutation(({ input }) => created(input)),
    save: t.procedure.input(z.object({ text: z.string() })).mutation(({ input }) => input)
  })
  const createContext = async ({ req }: CreateFastifyContextOptions): Promise<{ user: unknown }> =>
    ({ user: req.headers.authorization === undefined ? undefined : await req.jwtVerify() })
  app.register(fastifyTRPCPlugin, { prefix: '/trpc', trpcOptions: { router, createContext } })
}

/** The floor: one endpoint for each page's needs. */
export function addFloor (app: FastifyInstance): void {
  const list = (items: object): object => ({ type: 'array', items })
  const schema = { body: list({ type: 'integer' }), response: { 200: list(ITEM) } }
  const items = async (request: FastifyRequest<{ Body: number[] }>): Promise<object> => request.body.map(itemOf)
  app.post('/all/item', { schema }, items)
  app.post<{ Body: number[] }>('/all/secret', { schema, onRequest: async (request) => { await request.jwtVerify() } }, items)
  app.post<{ Body: NewItem[] }>('/all/create', { schema: { body: list(NEW_ITEM) } }, async (request) => request.body.map(created))
  app.post('/all/save', { schema: { body: list(DOCUMENT) } }, async (request) => request.body)
}
