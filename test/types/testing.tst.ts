import Fastify from 'fastify'
import { audit, type AuditReport } from 'fastify-multiplex/testing'
import { expect, test } from 'tstyche'

test('audit takes any Fastify instance, and the headers of each user', () => {
  const users = { visitor: {}, ann: { authorization: 'Bearer a' } }
  expect(audit(Fastify(), { users, calls: [{ path: '/a', body: { n: 1 } }] })).type.toBe<Promise<AuditReport>>()
  expect(audit).type.toBeCallableWith(Fastify({ http2: true }), { users })
  expect(audit).type.not.toBeCallableWith(Fastify(), { users: { ann: 'Bearer a' } })
})
