// What a page asks for, in each of the ways that it can.
import { newHttpBatchRpcSession } from 'capnweb'
import { chain } from 'fastify-multiplex/chain'
import { createMultiplexFetch } from 'fastify-multiplex/client'
import { smallGets } from '../cpu/workloads.js'
import { API, read, type Call, type Item } from '../shared/api.js'
import { batched, directly, record, type Exchange } from '../shared/exchanges.js'
import type { CapnWebApi } from '../shared/peers/capnweb.js'
import type { Way } from '../shared/ways.js'

/** Stages run one after another. The jobs of a stage share the lanes, and each job's requests go in turn. */
export type Stages = Exchange[][][]

export interface Scenario {
  readonly title: string
  readonly way: Way
  readonly lanes: number
  readonly stages: (origin: string) => Stages | Promise<Stages>
}

const fifty = smallGets(50)
const index = read('index', 1, API.index)
const items = API.index(1).map(({ id }) => read('item', id, API.item))
const ownerOf = ({ input }: Call): Call => read('user', API.item(Number(input)).owner, API.user)
const graph = [...items, ...items.map(ownerOf)].map((call) => call.expected)

const allDirect = (): Stages => [fifty.map((call) => [directly(call)])]
const graphDirect = (): Stages => [[[directly(index)]], items.map((item) => [directly(item), directly(ownerOf(item))])]
const asOneRequest = async (exchange: Promise<Exchange>): Promise<Stages> => [[[await exchange]]]

async function graphByChain (origin: string): Promise<unknown[]> {
  const lists = await chain(createMultiplexFetch({ endpoint: `${origin}/multiplex` }), (call) => {
    const items = call<Array<{ id: number }>>('GET', '/index/1').body
      .map(({ id }) => call<Item>('GET', '/item/{id}', { params: { id } }))
    return [items, items.map(({ body }) => call('GET', '/user/{name}', { params: { name: body.owner } }))]
  })
  return await Promise.all(lists.flat().map((response) => response.json()))
}

async function graphByCapnWeb (origin: string): Promise<unknown[]> {
  const api = newHttpBatchRpcSession<CapnWebApi>(`${origin}/rpc`)
  const pairs = await api.index(1).map(({ id }) => {
    const item = api.item(id)
    return { item, owner: api.user(item.owner) }
  })
  return [...pairs.map(({ item }) => item), ...pairs.map(({ owner }) => owner)]
}

export const INDEPENDENT: readonly Scenario[] = [
  { title: '50 calls, six HTTP/1.1 connections', way: 'http1', lanes: 6, stages: allDirect },
  { title: '50 calls, HTTP/2', way: 'http2', lanes: 50, stages: allDirect },
  {
    title: '50 calls, batched',
    way: 'inject',
    lanes: 1,
    stages: (origin) => asOneRequest(batched('inject', origin, fifty))
  }
]

export const WATERFALL: readonly Scenario[] = [
  { title: 'Waterfall, six HTTP/1.1 connections', way: 'http1', lanes: 6, stages: graphDirect },
  { title: 'Waterfall, HTTP/2', way: 'http2', lanes: 20, stages: graphDirect },
  {
    title: 'Waterfall, Cap\'n Web',
    way: 'capnweb',
    lanes: 1,
    stages: (origin) => asOneRequest(record(() => graphByCapnWeb(origin), graph))
  },
  {
    title: 'Waterfall, `chain`',
    way: 'inject',
    lanes: 1,
    stages: (origin) => asOneRequest(record(() => graphByChain(origin), graph))
  }
]
