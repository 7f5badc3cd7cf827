import { API, create, itemOf, read, type Call } from '../shared/api.js'

export interface Workload {
  readonly title: string
  /** The calls of one batch. */
  readonly calls: readonly Call[]
  readonly needsDatabase?: boolean
  /** Whether the calls of a batch share one token check and one query. */
  readonly shares?: boolean
  /** Whether a server gets through only a few hundred of its batches in a second. */
  readonly isSlow?: boolean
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

const stored = numbered(20, (n) => read('stored', n, itemOf))

export const WORKLOADS: readonly Workload[] = [
  { title: '20 GETs of 200 bytes', calls: smallGets(20) },
  { title: '20 GETs of a 6 KB list', calls: numbered(20, (n) => read('list', n, API.list)) },
  { title: '20 POSTs of 200 bytes', calls: posts(20) },
  { title: '5 GETs of 107 KB', calls: numbered(5, (n) => read('large', n, API.large)), isSlow: true },
  { title: '20 GETs, a JWT and a query for each', calls: stored, needsDatabase: true, isSlow: true },
  { title: 'The same, one token check and one query for the batch', calls: stored, needsDatabase: true, shares: true }
]
