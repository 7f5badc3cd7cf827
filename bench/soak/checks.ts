import type { MultiplexResult } from 'fastify-multiplex'
import type { Child } from '../shared/child.js'

/** Rows of the soak's table. */
export type Report = Record<string, string>

export const SMALL_HEAP = ['--expose-gc', '--max-old-space-size=256']

export function megabytes (bytes: number): string {
  return `${(bytes / 2 ** 20).toFixed(1)} MB`
}

/** A failed check lets the soak go on, and makes it exit with 1. */
export function check (holds: boolean, what: string): void {
  if (holds) return
  console.error(`FAILED: ${what}`)
  process.exitCode = 1
}

/** Posts a batch, and leaves after `ms`. */
export async function post (server: Child, path: string, subs: object[], ms = 60_000): Promise<MultiplexResult[]> {
  const response = await fetch(`http://127.0.0.1:${server.port}${path}`, {
    method: 'POST',
    headers: { 'content-type': 'application/json' },
    body: JSON.stringify(subs),
    signal: AbortSignal.timeout(ms)
  })
  const results: MultiplexResult[] = await response.json()
  if (results.length === subs.length) return results
  throw new Error(`${subs.length} sub-requests got ${JSON.stringify(results).slice(0, 200)}`)
}

export function hasLeft (error: unknown): boolean {
  return error instanceof Error && error.name === 'TimeoutError'
}

export function times<Item> (count: number, make: (n: number) => Item): Item[] {
  return Array.from({ length: count }, (_, n) => make(n))
}
