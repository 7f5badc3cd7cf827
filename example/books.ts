// A list, its items and their owners: each answer names what to ask for next.
import type { FastifyInstance } from 'fastify'

const BOOKS = Array.from({ length: 20 }, (_, n) => ({ id: n + 1, title: `Book ${n + 1}`, owner: `reader${n + 1}` }))

export async function books (app: FastifyInstance): Promise<void> {
  app.get('/books', async () => ({ items: BOOKS.map(({ id }) => ({ id })) }))
  app.get<{ Params: { id: string } }>('/books/:id', async (request, reply) =>
    BOOKS[Number(request.params.id) - 1] ?? await reply.code(404).send({ message: 'There is no such book' }))
  app.get<{ Params: { name: string } }>('/readers/:name', async (request) => ({ name: request.params.name }))
}
