// Each library's own client, set to send all the calls as one batch and to get one buffered answer.
import { createORPCClient } from '@orpc/client'
import { RPCLink } from '@orpc/client/fetch'
import { BatchLinkPlugin } from '@orpc/client/plugins'
import { createTRPCUntypedClient, httpBatchLink } from '@trpc/client'
import { newHttpBatchRpcSession } from 'capnweb'
import { createMultiplexFetch } from 'fastify-multiplex/client'
import type { Call, Procedure } from './api.js'
import type { Way } from './ways.js'

/** Makes a call, and gives the value that came back. */
export type Caller = (call: Call) => Promise<unknown>
type Procedures = Record<Procedure, (input: unknown) => Promise<unknown>>

export function throughFetch (send: typeof fetch, origin: string): Caller {
  return async ({ method, path, body }) => {
    const init = body === undefined ? undefined : { method, headers: { 'content-type': 'application/json' }, body }
    return await (await send(origin + path, init)).json()
  }
}

export function clientFor (way: Way, origin: string): Caller {
  const url = `${origin}/rpc`
  if (way === 'trpc') {
    const client = createTRPCUntypedClient({ links: [httpBatchLink({ url })] })
    return ({ method, procedure, input }) =>
      method === 'GET' ? client.query(procedure, input) : client.mutation(procedure, input)
  }
  if (way === 'orpc') {
    const all = { condition: () => true, context: {} }
    const plugin = new BatchLinkPlugin({ groups: [all], maxSize: 100, mode: 'buffered' })
    const client: Procedures = createORPCClient(new RPCLink({ url, plugins: [plugin] }))
    return ({ procedure, input }) => client[procedure](input)
  }
  if (way === 'capnweb') {
    const session = newHttpBatchRpcSession(url) as unknown as Procedures
    return async ({ procedure, input }) => await session[procedure](input)
  }
  return throughFetch(createMultiplexFetch({ endpoint: `${origin}/multiplex` }), origin)
}
