import type { FastifyInstance, FastifyRequest } from 'fastify'
import { created, itemOf, type NewItem } from './workloads.js'

const object = (properties: object): object => ({ type: 'object', properties, required: Object.keys(properties) })
const [integer, string] = [{ type: 'integer' }, { type: 'string' }]

export const ITEM = object({ id: integer, name: string, price: { type: 'number' }, inStock: { type: 'boolean' }, next: integer })
export const NEW_ITEM = object({ name: { ...string, minLength: 1 }, price: { type: 'number', minimum: 0 }, tags: { type: 'array', items: string } })
export const DOCUMENT = object({ text: string })

/** The plain REST API. Its handlers do no work, so what is measured is the cost of a call. */
export function addRoutes (app: FastifyInstance): void {
  type ById = { Params: { id: number } }
  const schema = { params: object({ id: integer }), response: { 200: ITEM } }
  const item = async (request: FastifyRequest<ById>): Promise<object> => itemOf(request.params.id)
  app.get('/items/:id', { schema }, item)
  app.get<ById>('/private/:id', { schema, onRequest: async (request) => { await request.jwtVerify() } }, item)
  app.post<{ Body: NewItem }>('/items', { schema: { body: NEW_ITEM } }, async (request) => created(request.body))
  app.put('/document', { schema: { body: DOCUMENT } }, async (request) => request.body)
}
