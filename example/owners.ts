// The owner of each book, in two ways. The page shows these functions as they run.
import { chain } from 'fastify-multiplex/chain'
import type { MultiplexFetch } from 'fastify-multiplex/client'

interface List { items: Array<{ id: number }> }
interface Book { owner: string }

export async function direct (fetch: (path: string) => Promise<Response>): Promise<Response[]> {
  const list: List = await (await fetch('/books')).json()
  return Promise.all(list.items.map(async ({ id }) => {
    const book: Book = await (await fetch(`/books/${id}`)).json()
    return fetch(`/readers/${book.owner}`)
  }))
}

export function chained (fetch: MultiplexFetch): Promise<Response[]> {
  return chain(fetch, (call) => {
    const list = call<List>('GET', '/books')
    const books = list.body.items.map(({ id }) => {
      return call<Book>('GET', '/books/{id}', { params: { id } })
    })
    return books.map(({ body: { owner } }) => {
      return call('GET', '/readers/{owner}', { params: { owner } })
    })
  })
}
