// How a raw request is known to be a sub-request: it has its exchange under a symbol, which no client can set.
//
// fastify.inject() makes its own request, and carries over nothing but text. So there the request comes with a
// secret in a header. The plugin's code is the first to see it, and swaps that header for the mark.
import { randomUUID } from 'node:crypto'
import type { IncomingMessage } from 'node:http'
import { Socket } from 'node:net'
import type { Exchange } from './exchange.js'

export const kExchange = Symbol('fastify-multiplex.exchange')
export const TICKET_HEADER = 'x-multiplex-ticket'

type Marked = IncomingMessage & { [kExchange]?: Exchange }

const SECRET = randomUUID()
const tickets = new Map<unknown, (raw: IncomingMessage) => void>()
let issued = 0

/** `redeem` is called with the request that shows the ticket, and must mark it. */
export function issueTicket (redeem: (raw: IncomingMessage) => void): string {
  const ticket = `${SECRET}-${issued++}`
  tickets.set(ticket, redeem)
  return ticket
}

export function withdrawTicket (ticket: unknown): void {
  tickets.delete(ticket)
}

export function mark (raw: Marked, exchange: Exchange): void {
  raw[kExchange] = exchange
}

export function exchangeOf (raw: Marked): Exchange | undefined {
  // Node makes the headers of a real request only when they are read.
  if (raw[kExchange] !== undefined || tickets.size === 0 || raw.socket instanceof Socket) return raw[kExchange]
  const ticket = raw.headers[TICKET_HEADER]
  tickets.get(ticket)?.(raw)
  tickets.delete(ticket)
  return raw[kExchange]
}
