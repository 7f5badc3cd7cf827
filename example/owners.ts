// The owner of each book, in three ways. The page shows these functions as they run.
import { chain, preload } from 'fastify-multiplex/chain'
import type { MultiplexFetch } from 'fastify-multiplex/client'
import type { paths } from './api.js'

type Body<Path extends '/books' | '/books/{id}'> = paths[Path]['get']['responses'][200]['content']['application/json']

export async function direct (fetch: (path: string) => Promise<Response>): Promise<Response[]> {
  const list: Body<'/books'> = await (await fetch('/books')).json()
  return Promise.all(list.items.map(async ({ id }) => {
    const book: Body<'/books/{id}'> = await (await fetch(`/books/${id}`)).json()
    return fetch(`/readers/${book.owner}`)
  }))
}

export function chained (fetch: MultiplexFetch<paths>): Promise<Response[]> {
  return chain(fetch, (call) => {
    const { items } = call('GET', '/books').body
    const books = items.map(({ id }) => {
      return call('GET', '/books/{id}', { params: { id } })
    })
    return books.map(({ body }) => {
      const params = { name: body.owner }
      return call('GET', '/readers/{name}', { params })
    })
  })
}

export function preloaded (fetch: MultiplexFetch<paths>): Promise<Response[]> {
  preload(fetch, (call) => {
    const { items } = call('GET', '/books').body
    const books = items.map(({ id }) => {
      return call('GET', '/books/{id}', { params: { id } })
    })
    return books.map(({ body }) => {
      const params = { name: body.owner }
      return call('GET', '/readers/{name}', { params })
    })
  })
  return direct(fetch)
}
