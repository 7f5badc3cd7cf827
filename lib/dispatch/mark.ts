// How a raw request is known to be a sub-request. No client can set either mark.
import { randomUUID } from 'node:crypto'
import { IncomingMessage } from 'node:http'
import { Http2ServerRequest } from 'node:http2'
import { isInjection } from 'light-my-request'
import type { Exchange } from './exchange.js'

export const kExchange = Symbol('fastify-multiplex.exchange')
export const TICKET_HEADER = 'x-multiplex-ticket'

export type Marked = IncomingMessage & { [kExchange]?: Exchange, originalUrl?: string }

interface Ticket {
  exchange: Exchange | undefined
  readonly onRedeem: (raw: IncomingMessage, exchange: Exchange) => void
  spent: boolean
}

const tickets = new Map<unknown, Ticket>()

/** inject() passes nothing but HTTP to the request, so a random header stands in for the mark. */
export function issueTicket (exchange: Exchange, onRedeem: Ticket['onRedeem']): string {
  const code = randomUUID()
  tickets.set(code, { exchange, onRedeem, spent: false })
  return code
}

export function revokeTicket (code: string): void {
  // A Map's outgrown tables hold their entries until a full collection, and with them the whole batch.
  const ticket = tickets.get(code)
  if (ticket !== undefined) ticket.exchange = undefined
  tickets.delete(code)
}

export function exchangeOf (raw: Marked): Exchange | undefined {
  if (raw[kExchange] !== undefined || tickets.size === 0) return raw[kExchange]
  const ticket = tickets.get(raw.headers[TICKET_HEADER])
  if (ticket?.exchange === undefined || !isInjected(raw)) return undefined

  // An early hook may copy its headers into an inject() of its own. That copy must not
  // use the ticket up, or the real sub-request would pass for a direct one.
  if (isOriginal(raw, ticket.exchange)) ticket.spent = true
  else if (ticket.spent) return undefined

  ticket.onRedeem(raw, ticket.exchange)
  return (raw[kExchange] = ticket.exchange)
}

export function isOriginal (raw: Marked, exchange: Exchange): boolean {
  return (raw.originalUrl ?? raw.url) === exchange.call.target
}

function isInjected (raw: IncomingMessage): boolean {
  // isInjection() misses the requests of a second copy of its package, and the guard must not fail open.
  return isInjection(raw) || !([IncomingMessage, Http2ServerRequest].some((type) => raw instanceof type))
}
