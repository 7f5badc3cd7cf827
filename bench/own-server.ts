// The calls of a batch file against a running server, batched and one by one.
import { readFile } from 'node:fs/promises'
import { resolve } from 'node:path'
import type { MultiplexResult, MultiplexSubRequest } from 'fastify-multiplex'
import { inLanes } from './shared/lanes.js'
import { progress, ratios, summary, table } from './shared/stats.js'

const ROUNDS = 15
const TIMEOUT_MS = 30_000

export async function compareOwnServer (url: string, file: string, headerLines: readonly string[]): Promise<void> {
  if (!URL.canParse(url) || !/^https?:/i.test(url)) throw new Error(`--url must be the full URL of the batch route; got "${url}"`)
  const headers = Object.fromEntries(headerLines.map(toHeader))
  // npm runs scripts in the package's folder, not the user's.
  const subs = await readBatch(resolve(process.env.INIT_CWD ?? '.', file))
  const { origin } = new URL(url)

  const batched = async (): Promise<number[]> => {
    const response = await call(url, { method: 'POST', headers: { ...headers, 'content-type': 'application/json' }, body: subs.text })
    if (response.status !== 200) throw new Error(`The batch got ${response.status}: ${response.text.slice(0, 500)}`)
    return (JSON.parse(response.text) as MultiplexResult[]).map((result) => Number(result.statusCode))
  }
  const direct = (lanes: number) => async (): Promise<number[]> => {
    const statuses: number[] = []
    await inLanes(Array(lanes).fill(async ([index, sub]: [number, MultiplexSubRequest]) => {
      statuses[index] = (await call(...toDirect(sub, origin, headers))).status
    }), subs.list.entries())
    return statuses
  }

  const ways = Object.entries({ batched, 'direct, six at a time': direct(6), 'direct, one by one': direct(1) })
    .map(([title, run]) => ({ title, run, times: [] as number[] }))
  let expected: number[] | undefined
  for (let round = 0; round <= ROUNDS; round++) {
    progress(round === 0 ? 'warming up' : `round ${round} of ${ROUNDS}`)
    for (const { title, run, times } of ways) {
      const start = performance.now()
      const statuses = await run()
      if (round > 0) times.push(performance.now() - start)
      const first = expected ??= statuses
      const index = statuses.findIndex((status, i) => status !== first[i])
      if (index !== -1) throw new Error(`The call at index ${index} got ${first[index]} in the first batch, and now ${statuses[index]} (${title}), so the times cannot be compared`)
    }
  }
  console.log(`${subs.list.length} calls, with the statuses ${[...new Set(expected)].join(', ')}\n`)
  console.log(table(['', 'Milliseconds', 'Against batched'], ways.map(({ title, times }) => [title, summary(times), summary(ratios(times, ways[0]?.times as number[]), 2)])))
}

function toHeader (line: string): [string, string] {
  const colon = line.indexOf(':')
  if (colon < 1) throw new Error('--header must have the form "name: value"')
  return [line.slice(0, colon).trim().toLowerCase(), line.slice(colon + 1).trim()]
}

async function readBatch (file: string): Promise<{ text: string, list: MultiplexSubRequest[] }> {
  const bytes = await readFile(file)
  let text: string
  let list: unknown
  try {
    text = new TextDecoder('utf-8', { fatal: true }).decode(bytes)
    list = JSON.parse(text)
  } catch (error) {
    throw new Error(`${file} must be JSON, saved as UTF-8: ${(error as Error).message}`)
  }
  if (!Array.isArray(list) || list.length === 0) throw new Error(`${file} must hold an array of sub-requests`)
  const linked = list.findIndex((sub) => sub?.refs ?? sub?.dependsOn ?? sub?.atomicityGroup)
  if (linked !== -1) throw new Error(`The call at index ${linked} has a dependency, a reference or a group, so it has no direct twin to compare with`)
  return { text, list }
}

/** Only for a sub-request that the server has accepted in a batch. */
function toDirect (sub: MultiplexSubRequest, origin: string, shared: Record<string, string>): [URL, RequestInit] {
  const url = new URL(`${origin}/${sub.path.replace(/^\//, '')}`)
  for (const [name, values] of Object.entries(sub.queryParams ?? {})) {
    for (const value of [values].flat()) url.searchParams.append(name, String(value))
  }
  const headers = new Headers(shared)
  const init: RequestInit = { method: sub.method?.toUpperCase(), headers }
  if (sub.body !== undefined && sub.body !== null) {
    const isText = typeof sub.body === 'string'
    init.body = isText ? Buffer.from(sub.body as string, sub.bodyEncoding ?? 'utf8') : JSON.stringify(sub.body)
    headers.set('content-type', isText ? (sub.bodyEncoding ? 'application/octet-stream' : 'text/plain; charset=utf-8') : 'application/json')
  }
  for (const [name, value] of Object.entries(sub.headers ?? {})) headers.set(name, value)
  return [url, init]
}

async function call (url: string | URL, init: RequestInit): Promise<{ status: number, text: string }> {
  const response = await fetch(url, { ...init, redirect: 'manual', signal: AbortSignal.timeout(TIMEOUT_MS) }).catch((error: Error) => {
    throw new Error(`Could not call ${url}: ${((error.cause ?? error) as Error).message}`)
  })
  return { status: response.status, text: await response.text() }
}
