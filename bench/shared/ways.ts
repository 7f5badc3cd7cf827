// The ways to make a set of calls: what each puts on the wire, and how its answer is checked.
import type { MultiplexResult } from 'fastify-multiplex'
import type { Call } from './workloads.js'

export interface Exchange {
  method: string
  path: string
  body: string | undefined
  /** Throws unless the answer is right. */
  check: (status: number, body: string) => void
}

export const TITLES = {
  http1: 'direct, HTTP/1.1',
  registered: 'direct, plugin registered',
  http2: 'direct, HTTP/2',
  trpc: 'tRPC batch',
  bare: 'bare Promise.all over inject',
  inject: 'multiplex, inject',
  routing: 'multiplex, routing',
  floor: 'hand-written endpoint'
} as const

export type Way = keyof typeof TITLES

export const isDirect = (way: Way): boolean => way === 'http1' || way === 'registered' || way === 'http2'

function expect (holds: boolean, status: number, body: string): void {
  if (status !== 200 || !holds) throw new Error(`Wrong answer: ${status} ${body.slice(0, 300)}`)
}

export function directly ({ method, path, body, expected }: Call): Exchange {
  return { method, path, body: body && JSON.stringify(body), check: (status, text) => expect(text === expected, status, text) }
}

export function batched (calls: readonly Call[], subs: object[] = calls.map(({ method, path, body }) => ({ method, path, body }))): Exchange {
  return {
    method: 'POST',
    path: '/multiplex',
    body: JSON.stringify(subs),
    check (status, text) {
      const results: MultiplexResult[] = JSON.parse(text)
      expect(results.length === calls.length && results.every((result, i) => result.statusCode === '200' && result.body === calls[i]?.expected), status, text)
    }
  }
}

/** The requests that a connection sends, in turn. */
export function exchangesFor (way: Way, calls: readonly Call[]): Exchange[] {
  if (isDirect(way)) return calls.map(directly)
  if (way !== 'trpc' && way !== 'floor') return [batched(calls)]

  const [{ method, procedure }] = calls as [Call]
  const inputs = calls.map((call) => call.input)
  const expected = `[${calls.map((call) => way === 'trpc' ? `{"result":{"data":${call.expected}}}` : call.expected).join()}]`
  const check: Exchange['check'] = (status, text) => expect(text === expected, status, text)
  if (way === 'floor') return [{ method: 'POST', path: `/all/${procedure}`, body: JSON.stringify(inputs), check }]

  const path = `/trpc/${calls.map(() => procedure).join()}?batch=1`
  const input = JSON.stringify({ ...inputs })
  return [method === 'GET' ? { method, path: `${path}&input=${encodeURIComponent(input)}`, body: undefined, check } : { method: 'POST', path, body: input, check }]
}
