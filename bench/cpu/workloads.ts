import { API, create, itemOf, read, type Call } from '../shared/api.js'

export interface Workload {
  readonly title: string
  /** The calls of one batch. */
  readonly calls: readonly Call[]
  readonly needsDatabase?: boolean
  /** The most CPU for each call, against direct HTTP/1.1. */
  readonly targets?: { inject: number, routing: number }
}

function numbered (count: number, call: (n: number) => Call): Call[] {
  return Array.from({ length: count }, (_, n) => call(n + 1))
}

export const smallGets = (count: number): Call[] => numbered(count, (n) => read('item', n, API.item))

/** `bytes` is about the size of each body. */
export function posts (count: number, bytes?: number): Call[] {
  return numbered(count, (n) => {
    const { id, ...item } = itemOf(n)
    if (bytes === undefined) return create(item)
    return create({ ...item, description: item.description.padEnd(bytes - 140, `\n${item.description}`) })
  })
}

export const WORKLOADS: readonly Workload[] = [
  { title: '20 GETs of 200 bytes', calls: smallGets(20), targets: { inject: 0.8, routing: 0.33 } },
  {
    title: '20 GETs of a 6 KB list',
    calls: numbered(20, (n) => read('list', n, API.list)),
    targets: { inject: 1, routing: 0.7 }
  },
  { title: '20 POSTs of 200 bytes', calls: posts(20), targets: { inject: 0.9, routing: 0.4 } },
  {
    title: '5 GETs of 107 KB',
    calls: numbered(5, (n) => read('large', n, API.large)),
    targets: { inject: 1.25, routing: 1.1 }
  },
  {
    title: '20 GETs with a JWT and a query',
    calls: numbered(20, (n) => read('stored', n, itemOf)),
    needsDatabase: true
  }
]
