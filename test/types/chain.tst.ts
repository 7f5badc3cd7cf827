import { asJson, chain, unique, type CallOptions, type ChainCall, type FutureValue } from 'fastify-multiplex/chain'
import { createMultiplexFetch } from 'fastify-multiplex/client'
import { expect, test } from 'tstyche'

interface Order {
  id: number
  paid: boolean
  owner: { name: string } | null
  lines?: Array<{ sku: string }>
}

const fetch = createMultiplexFetch()
declare const call: ChainCall
const order = call<Order>('GET', '/orders/1')

test('a stand-in has the fields of its body, and no others', () => {
  expect(order.body).type.toHaveProperty('id')
  expect(order.body).type.not.toHaveProperty('nope')
  expect(order.body.owner).type.toHaveProperty('name')
  expect(order.body.id).type.not.toHaveProperty('map')
  expect(order.body.id).type.not.toBeAssignableTo<number>()
})

test('params take scalars, future or not', () => {
  expect(call).type.toBeCallableWith('GET', '/a/{a}/{b}', {
    params: { a: order.body.id, b: 7 },
    query: { c: order.body.paid }
  })
  expect(call).type.toBeCallableWith('GET', order.headers.location)
  expect(call).type.not.toBeCallableWith('GET', '/a/{a}', { params: { a: order.body.owner } })
  expect(call).type.not.toBeCallableWith('GET', '/a', { parms: {} })
})

test('.map takes a function that gives one call', () => {
  expect(order.body.lines.map).type.not.toBeCallableWith(() => 7)
  order.body.lines.map((line) => {
    expect(line).type.not.toHaveProperty('nope')
    return call('GET', '/a/{sku}', { params: { sku: line.sku } })
  })
})

test('calls resolve to responses, and maps to arrays of them', async () => {
  const { one, many, untyped } = await chain(
    fetch,
    (call) => {
      const orders = call<Order[]>('GET', '/orders').body.map(({ id }) =>
        call<Order>('GET', '/orders/{id}', { params: { id } })
      )
      return {
        one: call<Order>('GET', '/orders/1'),
        many: orders.map(({ body }) => call<string>('GET', '/users/{name}', { params: { name: body.owner.name } })),
        untyped: call('GET', '/orders').body.map((item) => call('GET', '/a/{id}', { params: { id: item.id } }))
      }
    },
    { atomic: true, order: 'sequential' }
  )
  expect(one).type.toBeAssignableTo<Response>()
  expect(one.json()).type.toBe<Promise<Order>>()
  expect(many.map((response) => response.json())).type.toBe<Array<Promise<string>>>()
  expect(untyped).type.toBe<Response[]>()
})

test('a query may be a URLSearchParams, and can be indexed', () => {
  const options: CallOptions = { query: new URLSearchParams() }
  expect<{ page: string }>().type.toBeAssignableFrom({ page: options.query?.['page'] })
})

test('lists go into a query, and so do null and objects', () => {
  const skus = unique(order.body.lines.map((line) => line.sku))
  expect(skus.join(',')).type.toBe<FutureValue<string>>()
  expect(unique([1, 1])).type.toBe<number[]>()
  expect(unique).type.not.toBeCallableWith(order.body.id)
  expect(call).type.toBeCallableWith('GET', '/a', {
    query: { a: skus, b: skus.join(), c: asJson({ sku: skus }), d: null, e: { f: order.body.id } }
  })
  expect(call).type.not.toBeCallableWith('GET', '/a', { query: { e: { f: { g: 1 } } } })
})
