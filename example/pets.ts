import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'

async function requireToken (request: FastifyRequest, reply: FastifyReply): Promise<void> {
  if (request.headers.authorization === 'Bearer letmein') return
  await reply.code(401).header('www-authenticate', 'Bearer').send({ message: 'Send "authorization: Bearer letmein"' })
}

export async function pets (app: FastifyInstance): Promise<void> {
  const dogs = ['beagle', 'collie']

  app.get('/dog', async () => dogs)
  app.post<{ Body: string }>('/dog', { schema: { body: { type: 'string', minLength: 1 } } }, async (request, reply) => {
    dogs.push(request.body)
    return await reply.code(201).send({ added: request.body })
  })
  app.get('/cat', async () => ['lion', 'jaguar'])
  app.get('/vet', { onRequest: requireToken }, async () => ({ patients: dogs.length }))
}
