import {
  createMultiplexFetch,
  type BatchResponse,
  type MultiplexSubRequest,
  type RefSource
} from 'fastify-multiplex/client'
import { expect, test } from 'tstyche'

const multiplexed = createMultiplexFetch()
declare const many: MultiplexSubRequest[]

test('it stands in for fetch', () => {
  expect(multiplexed).type.toBeAssignableTo<typeof fetch>()
  expect(createMultiplexFetch).type.not.toBeCallableWith({ order: 'fast' })
})

test('batch gives one Response for each sub-request', () => {
  expect(
    multiplexed.batch([
      { id: 'a', path: '/a' },
      { path: '/{x}', refs: { '/params/x': 'a#/body/id' }, dependsOn: ['a'], atomicityGroup: 'g' }
    ])
  ).type.toBe<Promise<[BatchResponse, BatchResponse]>>()
  expect(multiplexed.batch(many)).type.toBe<Promise<BatchResponse[]>>()
})

test('batch refuses misspelt fields and pointers', () => {
  expect(multiplexed.batch).type.not.toBeCallableWith([{ path: '/a', dependOn: ['a'] }])
  expect(multiplexed.batch).type.not.toBeCallableWith([{ path: '/a', refs: { '/method': 'a#/body' } }])
  expect(multiplexed.batch).type.not.toBeCallableWith([{ path: '/a', refs: { '/body': 'a.body' } }])
})

test('the values of refs are sources', () => {
  const refs: NonNullable<MultiplexSubRequest['refs']> = {}
  expect(Object.values(refs)).type.toBeAssignableTo<Array<RefSource | undefined>>()
})
