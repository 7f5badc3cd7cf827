import type { FastifyInstance, FastifyRequest } from 'fastify'
import { database } from './database.js'

const id = { type: 'integer', minimum: 1, maximum: 2 ** 31 - 1 }
const params = { type: 'object', properties: { id } }
const order = { type: 'object', required: ['customer'], properties: { customer: id } }
const line = { type: 'object', required: ['sku'], properties: { sku: { enum: ['A1', 'B2', 'C3'] } } }
const SELECT = 'select id, customer, array(select sku from lines where order_id = id) as lines from orders'

/** Inside an atomicity group this is the group's transaction, and anywhere else the database. */
async function query<Row> (request: FastifyRequest, sql: string, ...values: unknown[]): Promise<Row[]> {
  const db = request.multiplex?.transaction ?? await database()
  return (await db.query<Row>(sql, values)).rows
}

export async function orders (app: FastifyInstance): Promise<void> {
  type ById = { Params: { id: number } }
  type NewLine = ById & { Body: { sku: string } }

  app.get('/orders', async (request) => await query(request, `${SELECT} order by id`))

  app.post<{ Body: { customer: number } }>('/orders', { schema: { body: order } }, async (request, reply) => {
    const sql = 'insert into orders (customer) values ($1) returning *'
    const [row] = await query<{ id: number }>(request, sql, request.body.customer)
    return await reply.code(201).header('location', `/orders/${row?.id}`).send(row)
  })

  app.get<ById>('/orders/:id', { schema: { params } }, async (request, reply) => {
    const [row] = await query(request, `${SELECT} where id = $1`, request.params.id)
    return row ?? await reply.code(404).send({ message: 'There is no such order' })
  })

  app.delete<ById>('/orders/:id', { schema: { params } }, async (request, reply) => {
    await query(request, 'delete from orders where id = $1', request.params.id)
    return await reply.code(204).send()
  })

  app.post<NewLine>('/orders/:id/lines', { schema: { params, body: line } }, async (request, reply) => {
    const sql = 'insert into lines select id, $2 from orders where id = $1 returning *'
    const [row] = await query(request, sql, request.params.id, request.body.sku)
    return await reply.code(row ? 201 : 404).send(row ?? { message: 'There is no such order' })
  })
}
