// A list, its items and their owners: each response names what to ask for next.
import { Type } from '@sinclair/typebox'
import type { FastifyInstance } from 'fastify'

const BOOKS = Array.from({ length: 20 }, (_, n) => ({ id: n + 1, title: `Book ${n + 1}`, owner: `reader${n + 1}` }))

const Id = Type.Object({ id: Type.Integer() })
const Book = Type.Object({ id: Type.Integer(), title: Type.String(), owner: Type.String() })
const Reader = Type.Object({ name: Type.String() })

export async function books (app: FastifyInstance): Promise<void> {
  const list = { response: { 200: Type.Object({ items: Type.Array(Id) }) } }
  app.get('/books', { schema: list }, async () => ({ items: BOOKS }))

  const book = { params: Id, response: { 200: Book } }
  app.get<{ Params: { id: number } }>('/books/:id', { schema: book }, async (request, reply) =>
    BOOKS[request.params.id - 1] ?? await reply.code(404).send({ message: 'There is no such book' }))

  const reader = { params: Reader, response: { 200: Reader } }
  app.get('/readers/:name', { schema: reader }, async (request) => request.params)
}
