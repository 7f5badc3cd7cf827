// 20,000 creates in one Promise.all, with undici and with the client.
import { createMultiplexFetch } from 'fastify-multiplex/client'
import { Pool } from 'undici'
import { startChild } from '../shared/child.js'
import { publish } from '../shared/publish.js'
import { progress, table } from '../shared/stats.js'

const ROWS = 20_000
const WRITE = { method: 'POST', headers: { 'content-type': 'application/json' } } as const

/** Gives the status. */
type Create = (body: string) => Promise<number>
interface Run { created: number, saved: number, peak: number, seconds: number }

export async function measureImport (): Promise<void> {
  progress('import')
  const direct = await run(withUndici)
  const batched = await run(withClient)
  const row = (title: string, { created, saved, peak, seconds }: Run): string[] =>
    [title, ...[created, saved, peak].map((count) => count.toLocaleString('en')), (seconds / direct.seconds).toFixed(2)]
  const rows = [row('undici, 50 connections', direct), row('The client', batched)]
  const head = ['', 'Callers told 201', 'Rows saved', 'Handlers at once', 'Time against undici']
  await publish('import', table(head, rows))
}

function withUndici (origin: string): Create {
  const pool = new Pool(origin, { connections: 50 })
  return async (body) => {
    const response = await pool.request({ ...WRITE, path: '/rows', body })
    await response.body.text()
    return response.statusCode
  }
}

function withClient (origin: string): Create {
  const send = createMultiplexFetch({ endpoint: `${origin}/multiplex` })
  return async (body) => {
    const response = await send('/rows', { ...WRITE, body })
    await response.text()
    return response.status
  }
}

async function run (connect: (origin: string) => Create): Promise<Run> {
  const server = await startChild(new URL('server.js', import.meta.url), [])
  const create = connect(server.origin)
  const startedAt = performance.now()
  const statuses = await Promise.all(Array.from({ length: ROWS }, (_, row) => create(JSON.stringify({ row }))))
  const seconds = (performance.now() - startedAt) / 1000
  const counts = await server.ask<Pick<Run, 'saved' | 'peak'>>('counts')
  await server.stop()
  return { ...counts, created: statuses.filter((status) => status === 201).length, seconds }
}
