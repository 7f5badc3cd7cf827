// The API as plain REST, with Fastify's schemas.
import type { FastifyInstance, FastifyRequest } from 'fastify'
import { API, type FindStored, type NewItem } from './api.js'

const object = (properties: object): object => ({ type: 'object', properties, required: Object.keys(properties) })
const listOf = (items: object): object => ({ type: 'array', items })
const integer = { type: 'integer' }
const string = { type: 'string' }

const FIELDS = {
  name: string,
  description: string,
  price: { type: 'number' },
  inStock: { type: 'boolean' },
  tags: listOf(string),
  owner: string,
  next: integer
}
const ITEM = object({ id: integer, ...FIELDS })

type ById = { Params: { id: number } }

export function addRoutes (app: FastifyInstance, findStored: FindStored, checksOnce = false): void {
  const giving = (response: object): object => ({ params: object({ id: integer }), response: { 200: response } })
  app.get<ById>('/item/:id', { schema: giving(ITEM) }, async ({ params }) => API.item(params.id))
  app.get<ById>('/list/:id', { schema: giving(listOf(ITEM)) }, async ({ params }) => API.list(params.id))
  app.get<ById>('/large/:id', { schema: giving(listOf(ITEM)) }, async ({ params }) => API.large(params.id))
  app.get<ById>('/index/:id', async ({ params }) => API.index(params.id))
  app.get<{ Params: { name: string } }>('/user/:name', async ({ params }) => API.user(params.name))
  app.post<{ Body: NewItem }>('/create', { schema: { body: object(FIELDS) } }, async ({ body }) => API.create(body))

  async function checkOnce (request: FastifyRequest): Promise<void> {
    const { authorization } = request.headers
    const batch = request.multiplex?.parent
    if (batch && batch.headers.authorization === authorization) request.user = batch.user
    else await request.jwtVerify()
  }
  if (checksOnce) app.addHook('onRequest', checkOnce)
  const onRequest = checksOnce ? [] : async (request: FastifyRequest): Promise<void> => { await request.jwtVerify() }
  app.get<ById>('/stored/:id', { schema: giving(ITEM), onRequest }, ({ params, user }) => findStored(params.id, user))

  const megabyte = 'x'.repeat(1_040_000)
  app.get<ById>('/megabyte/:id', async ({ params }) => `${params.id}${megabyte}`)
}
