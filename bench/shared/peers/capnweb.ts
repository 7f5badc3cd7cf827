import { RpcTarget, nodeHttpBatchRpcResponse } from 'capnweb'
import type { FastifyInstance } from 'fastify'
import { API, type FindStored, type Item, type NewItem } from '../api.js'
import { ID, NEW_ITEM, addRawRoute, contextOf } from './common.js'

export class CapnWebApi extends RpcTarget {
  readonly #findStored: (id: number) => Promise<Item>

  constructor (findStored: (id: number) => Promise<Item>) {
    super()
    this.#findStored = findStored
  }

  item (id: number): Item { return API.item(ID.parse(id)) }
  list (page: number): Item[] { return API.list(ID.parse(page)) }
  large (page: number): Item[] { return API.large(ID.parse(page)) }
  index (page: number): Array<{ id: number }> { return API.index(page) }
  user (name: string): { name: string } { return API.user(name) }
  stored (id: number): Promise<Item> { return this.#findStored(ID.parse(id)) }
  create (item: NewItem): object { return API.create(NEW_ITEM.parse(item)) }
}

export function addApi (app: FastifyInstance, findStored: FindStored): void {
  addRawRoute(app, '/rpc', async (request, reply) => {
    const { user } = await contextOf(request)
    await nodeHttpBatchRpcResponse(request.raw, reply.hijack().raw, new CapnWebApi((id) => findStored(id, user)))
  })
}
