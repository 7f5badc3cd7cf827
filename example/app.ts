import type { Transaction } from '@electric-sql/pglite'
import swagger from '@fastify/swagger'
import Fastify, { type FastifyInstance } from 'fastify'
import multiplex from 'fastify-multiplex'
import { postgresTransaction } from 'fastify-multiplex/postgres'
import { books } from './books.js'
import { closeDatabase, database } from './database.js'
import { orders } from './orders.js'
import { pets } from './pets.js'
import { addRoundTrip, waterfall } from './waterfall.js'

export async function buildApp (): Promise<FastifyInstance> {
  const app = Fastify({ logger: { level: 'warn' } })
  await app.register(swagger, { openapi: { info: { title: 'The example', version: '1' } } })
  await app.register(multiplex, {
    odata: true,
    transaction: postgresTransaction<Transaction>({
      transaction: async (work) => await (await database()).transaction(work),
      query: (tx, text) => tx.query(text)
    }, { maxOpen: 1 })
  })
  app.get('/openapi.json', { schema: { hide: true } }, async () => app.swagger())
  app.addHook('onClose', closeDatabase)
  addRoundTrip(app)
  await app.register(pets).register(orders).register(books).register(waterfall)
  return app
}
