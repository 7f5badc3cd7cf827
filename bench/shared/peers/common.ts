// What the servers of the other libraries share. As their docs advise, a token is checked once for the batch.
import type { FastifyInstance, FastifyRequest, RouteHandlerMethod } from 'fastify'
import { z } from 'zod'
import type { FindStored } from '../api.js'

/** What each library's file exports. */
export interface Peer {
  addApi: (app: FastifyInstance, findStored: FindStored) => void
}

export interface Context { user: unknown }

export const ID = z.number().int()
export const NEW_ITEM = z.object({
  name: z.string(),
  description: z.string(),
  price: z.number(),
  inStock: z.boolean(),
  tags: z.array(z.string()),
  owner: z.string(),
  next: ID
})

export async function contextOf (request: FastifyRequest): Promise<Context> {
  return { user: request.headers.authorization === undefined ? undefined : await request.jwtVerify() }
}

/** For a library that reads Node's own request. */
export function addRawRoute (app: FastifyInstance, url: string, handler: RouteHandlerMethod): void {
  app.register(async (scope) => {
    scope.removeAllContentTypeParsers()
    scope.addContentTypeParser('*', (_request, _payload, done) => done(null))
    scope.all(url, handler)
  })
}
