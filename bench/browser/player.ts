// Runs in the browser: loads one page in one way, and notes when each call has its data.
import { createTRPCUntypedClient, httpBatchStreamLink } from '@trpc/client'
import { preload } from 'fastify-multiplex/chain'
import { createMultiplexFetch } from 'fastify-multiplex/client'
import { PAGES, type Book, type Library, type Page } from './pages.js'

export type Way = 'plain' | 'multiplex' | 'trpc'
export interface Run { title: string, way: Way, api: string, from: number }
export interface Times { half: number, all: number }

type Headers = Record<string, string>

/** A page has one client for its whole life, so what the client has learnt stays. */
const libraries = new Map<Way, Library>()
let arrivals: number[] = []

function arrived<Data> (data: unknown): Data {
  arrivals.push(performance.now())
  return data as Data
}

function overRest (send: typeof fetch, api: string, headers: Headers): Library {
  const call = async <Data>(path: string, init: RequestInit = { headers }): Promise<Data> => {
    const response = await send(api + path, init)
    if (!response.ok) throw new Error(`${path} got ${response.status}`)
    return arrived(await response.json())
  }
  const post = { method: 'POST', headers: { ...headers, 'content-type': 'application/json' }, body: '{}' }
  return {
    book: (id, ms = 0) => call(ms === 0 ? `/books/${id}` : `/books/${id}?ms=${ms}`),
    save: (id, ms) => call(`/books/${id}?ms=${ms}`, post),
    list: (from, count) => call(`/books?from=${from}&count=${count}`),
    reader: (name) => call(`/readers/${name}`)
  }
}

function overTrpc (api: string, headers: Headers): Library {
  const client = createTRPCUntypedClient({ links: [httpBatchStreamLink({ url: `${api}/rpc`, headers })] })
  return {
    book: async (id, ms = 0) => arrived(await client.query('book', { id, ms })),
    save: async (id, ms) => arrived(await client.mutation('save', { id, ms })),
    list: async (from, count) => arrived(await client.query('list', { from, count })),
    reader: async (name) => arrived(await client.query('reader', name))
  }
}

function connect (way: Way, api: string, headers: Headers): Library {
  if (way === 'trpc') return overTrpc(api, headers)
  if (way === 'plain') return overRest(fetch, api, headers)
  const client = createMultiplexFetch({ endpoint: `${api}/multiplex` })
  return {
    ...overRest(client, api, headers),
    preload: (from, count) => preload(client, (call) =>
      call<{ items: Book[] }>('GET', '/books', { query: { from, count } }).body.items
        .map(({ id }) => call<Book>('GET', '/books/{id}', { params: { id } }))
        .map(({ body }) => call('GET', '/readers/{name}', { params: { name: body.owner }, distinct: true })))
  }
}

export async function play ({ title, way, api, from }: Run): Promise<Times> {
  const { load, crossOrigin = {} } = PAGES[title] as Page
  const library = libraries.get(way) ?? connect(way, api, crossOrigin)
  libraries.set(way, library)
  arrivals = []
  const startedAt = performance.now()
  await load(library, from)
  const times = arrivals.map((time) => time - startedAt)
  return { half: Number(times[Math.ceil(times.length / 2) - 1]), all: Number(times.at(-1)) }
}
