// What the benchmark's API does, whichever way it is called. The server and the load share this file.

export interface Item {
  id: number
  name: string
  description: string
  price: number
  inStock: boolean
  tags: string[]
  owner: string
  next: number
}
export type NewItem = Omit<Item, 'id'>

export const JWT_SECRET = 'only for this benchmark'

/** About 200 bytes as JSON. */
export function itemOf (id: number): Item {
  const description = 'A "sturdy" thing for every day, made to last for many years'
  const [owner, next] = [`user${id}`, id * 3 + 1]
  return { id, name: `Item ${id}`, description, price: 19.5, inStock: true, tags: ['new', 'sale', 'home'], owner, next }
}

const itemsOf = (count: number): Item[] => Array.from({ length: count }, (_, n) => itemOf(n + 1))
const LIST = itemsOf(31)
const LARGE_LIST = itemsOf(545)
const INDEX = Array.from({ length: 20 }, (_, n) => ({ id: n + 1 }))

/** No procedure does real work, so what is measured is the cost of a call. */
export const API = {
  item: itemOf,
  list: (_page: number): Item[] => LIST,
  large: (_page: number): Item[] => LARGE_LIST,
  index: (_page: number): Array<{ id: number }> => INDEX,
  user: (name: string): { name: string } => ({ name }),
  create: ({ name }: NewItem): { id: number, name: string } => ({ id: 7, name })
}

/** The one procedure that does: it reads an item from PostgreSQL, for a caller who has a token. */
export type FindStored = (id: number, user: unknown) => Promise<Item>

export type Procedure = keyof typeof API | 'stored'

export interface Call {
  procedure: Procedure
  input: unknown
  /** The same call in REST's terms. */
  method: 'GET' | 'POST'
  path: string
  body?: string
  /** The JSON of the right response. */
  expected: string
}

export function read<Input> (procedure: Procedure, input: Input, respond: (input: Input) => unknown): Call {
  return { procedure, input, method: 'GET', path: `/${procedure}/${input}`, expected: JSON.stringify(respond(input)) }
}

export function create (item: NewItem): Call {
  const [body, expected] = [JSON.stringify(item), JSON.stringify(API.create(item))]
  return { procedure: 'create', input: item, method: 'POST', path: '/create', body, expected }
}
