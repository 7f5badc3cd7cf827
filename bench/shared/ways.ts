// The ways to make a set of calls. Each has a server of its own.
import { startChild, type Child } from './child.js'

export const TITLES = {
  http1: 'direct, HTTP/1.1',
  registered: 'direct, plugin registered',
  http2: 'direct, HTTP/2',
  inject: '`inject`',
  routing: '`routing`',
  capnweb: 'Cap\'n Web',
  orpc: 'oRPC',
  trpc: 'tRPC'
} as const

export type Way = keyof typeof TITLES

export interface ServerSettings {
  readonly way: Way
  readonly compresses?: boolean
  /** The folder of PostgreSQL's socket. */
  readonly database?: string
  /** Whether the calls of a batch share one token check and one query. */
  readonly shares?: boolean
}

export function isDirect (way: Way): way is 'http1' | 'registered' | 'http2' {
  return way === 'http1' || way === 'registered' || way === 'http2'
}

export function startServer (settings: ServerSettings): Promise<Child> {
  return startChild(new URL('server.js', import.meta.url), [JSON.stringify(settings)])
}
