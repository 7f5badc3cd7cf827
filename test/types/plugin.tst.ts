import Fastify, { type FastifyRequest } from 'fastify'
import multiplex, { type MultiplexContext, type MultiplexOptions, type MultiplexResult } from 'fastify-multiplex'
import { expect, test } from 'tstyche'

interface Database {
  query: (sql: string) => Promise<number>
}

declare module 'fastify' {
  interface MultiplexTransaction extends Database {}
}
declare const database: Database
declare const request: FastifyRequest
const app = Fastify()

test('options are checked', () => {
  expect(app.register).type.toBeCallableWith(multiplex)
  expect(app.register).type.toBeCallableWith(multiplex, {
    prefix: '/api',
    order: 'sequential',
    allowHeaders: '*',
    odata: { path: '/b' }
  })
  expect({ order: 'fast' } as const).type.not.toBeAssignableTo<MultiplexOptions>()
  expect({ allow: () => 'yes' }).type.not.toBeAssignableTo<MultiplexOptions>()
  expect<NonNullable<MultiplexOptions['routeOptions']>>().type.not.toHaveProperty('handler')
})

test('requests and route config are augmented', () => {
  expect(request.multiplex).type.toBe<MultiplexContext | null>()
  expect(request.multiplex?.parent).type.toBe<FastifyRequest | undefined>()
  expect(request.routeOptions.config.multiplex).type.toBe<boolean | undefined>()
  expect(request.routeOptions.config.multiplexBatch).type.toBe<boolean | undefined>()
})

test('the transaction handle is typed by declaration merging', () => {
  expect(request.multiplex?.transaction?.query('')).type.toBe<Promise<number> | undefined>()
  app.register(multiplex, {
    transaction (run) {
      expect(run).type.toBeCallableWith(database)
      expect(run).type.not.toBeCallableWith('not a database')
    }
  })
})

test('a status on the wire is a string', () => {
  expect<MultiplexResult['statusCode']>().type.toBe<string>()
})
