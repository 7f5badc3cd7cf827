import { createMultiplexFetch } from 'fastify-multiplex/client'
import { learn, type Learner } from 'fastify-multiplex/learn'
import { expect, test } from 'tstyche'

test('learn takes a client and any storage', () => {
  const storage = { getItem: async () => null, setItem: async () => {}, removeItem: async () => {} }
  expect(
    learn(createMultiplexFetch<{ '/a': object }>(), { storage, shouldLearn: ({ url }) => url !== '' })
  ).type.toBe<Learner>()
  expect(learn).type.not.toBeCallableWith(fetch)
  expect(learn).type.not.toBeCallableWith(createMultiplexFetch(), { storage: {} })
})
