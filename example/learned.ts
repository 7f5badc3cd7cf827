// The panel in which each click opens another book, with the same code as a page that has never heard of batching.
import { createMultiplexFetch } from 'fastify-multiplex/client'
import { learn } from 'fastify-multiplex/learn'
import { find } from './chart.js'

const BOOKS = 20

async function showBook (fetch: typeof globalThis.fetch, id: number): Promise<string> {
  await fetch('/cat')
  const { title, owner } = await (await fetch(`/books/${id}`)).json()
  const { name } = await (await fetch(`/readers/${owner}`)).json()
  return `${title}, of ${name}`
}

/** `farAway` adds the round trip. */
export function addLearning (farAway: typeof fetch): void {
  const button = find<HTMLButtonElement>('#learned button')
  let [clicks, requests] = [0, 0]
  const client = createMultiplexFetch({ fetch: (...args) => { requests++; return farAway(...args) } })
  const learner = learn(client)

  button.addEventListener('click', async () => {
    const id = 1 + (2 + clicks++) % BOOKS
    const [line, start] = [document.createElement('li'), performance.now()]
    button.disabled = true
    requests = 0
    learner.visit(`/books/${id}`)
    const shown = await showBook(client, id).catch((error: Error) => `It failed: ${error.message}`)
    const trips = `${requests} round trip${requests === 1 ? '' : 's'}`
    line.textContent = `${shown}: ${trips}, ${Math.round(performance.now() - start)} ms`
    find('#learned ol').append(line)
    button.disabled = false
  })
}
