// What the inference of `learn` costs, against parsing the same responses, which the page does anyway.
import { setTimeout as sleep } from 'node:timers/promises'
import { createMultiplexFetch } from 'fastify-multiplex/client'
import { learn } from 'fastify-multiplex/learn'
import { publish } from '../shared/publish.js'
import { machine, median, table } from '../shared/stats.js'

const ROUNDS = 15

const row = (id: number): object =>
  ({ id, ownerId: 7 * id, title: `Title ${id}`, tags: ['a', 'b'], note: 'x'.repeat(90) })
const rows = (count: number, from: number): object[] => Array.from({ length: count }, (_, n) => row(from + n))

/** Each gives the responses of a visit, by URL. The first names the others. */
const SCREENS: Record<string, (from: number) => Array<[string, unknown]>> = {
  'A list, and a call for each of its 99 rows': (from) =>
    [['/books', rows(99, from)], ...rows(99, from).map((book, n): [string, unknown] => [`/books/${from + n}`, book])],
  '100 calls that follow no rule': (from) =>
    rows(100, from).map((book, n) => [`/shelf${n % 10}/${from * n + 1}?size=${n}`, book]),
  'A response of 1 MB, and one call after it': (from) =>
    [['/books', { ownerId: from, pages: Array.from({ length: 20 }, () => rows(300, from)) }], [`/owners/${from}`, {}]]
}

async function measure (screen: (from: number) => Array<[string, unknown]>): Promise<string[]> {
  let bodies = new Map<string, string>()
  let savedAt = 0
  let stored = ''
  const headers = { 'content-type': 'application/json' }
  // Each batch fails, so every call goes direct and only the inference is left to time.
  const send: typeof fetch = async (url) => {
    const body = bodies.get(`${url}`.replace('http://api.test', ''))
    return new Response(body, { headers, status: body === undefined ? 503 : 200 })
  }
  const client = createMultiplexFetch({ endpoint: 'http://api.test/multiplex', maxRequests: 1, fetch: send })
  const storage = {
    getItem: () => stored,
    setItem (_key: string, text: string) {
      stored = text
      savedAt = performance.now()
    },
    removeItem () {}
  }
  const learner = learn(client, { storage })
  const [inferring, parsing]: [number[], number[]] = [[], []]
  for (let round = 1; round <= ROUNDS; round++) {
    bodies = new Map(screen(1000 * round).map(([url, body]) => [url, JSON.stringify(body)]))
    learner.visit('/screen')
    const [first = '', ...others] = bodies.keys()
    await (await client(first)).text()
    await Promise.all(others.map(async (url) => (await client(url)).text()))
    await sleep(50)
    // The inference is the next timer after this one.
    const started = sleep(0).then(() => performance.now())
    learner.visit('/elsewhere')
    await sleep(300)
    inferring.push(savedAt - await started)
    const before = performance.now()
    for (const body of bodies.values()) JSON.parse(body)
    parsing.push(performance.now() - before)
  }
  return [median(inferring).toFixed(1), (median(inferring) / median(parsing)).toFixed(1)]
}

export async function measureInference (): Promise<void> {
  const measured: string[][] = []
  for (const [title, screen] of Object.entries(SCREENS)) measured.push([title, ...await measure(screen)])
  await publish('inference', `${machine()}.\n\n${table(['Visit', 'Inference, ms', 'Against `JSON.parse`'], measured)}`)
}
