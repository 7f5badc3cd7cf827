// A cold start: Fastify with one validated route, up to its first answer.
import Fastify from 'fastify'

const app = Fastify()
if (process.argv[2] === 'with') await app.register(import('fastify-multiplex'))
const params = { type: 'object', properties: { id: { type: 'integer' } } }
app.get('/item/:id', { schema: { params } }, async (request) => request.params)
process.exitCode = (await app.inject('/item/1')).statusCode === 200 ? 0 : 1
