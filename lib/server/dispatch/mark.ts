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
type Redeem = (raw: IncomingMessage) => void

const SECRET = randomUUID()
/** Mostly one, since inject() routes at once. A Map that fills and empties so often costs more. */
const open: Array<{ ticket: string, target: string, redeem: Redeem }> = []
let issued = 0

/** `redeem` is called with the request that shows the ticket, and must mark it. */
export function issueTicket (target: string, redeem: Redeem): string {
  const ticket = `${SECRET}-${issued++}`
  open.push({ ticket, target, redeem })
  return ticket
}

export function withdrawTicket (ticket: unknown): Redeem | undefined {
  const at = open.findIndex((entry) => entry.ticket === ticket)
  return at === -1 ? undefined : open.splice(at, 1)[0]?.redeem
}

export function mark (raw: Marked, exchange: Exchange): void {
  raw[kExchange] = exchange
}

export function exchangeOf (raw: Marked): Exchange | undefined {
  if (raw[kExchange] === undefined && mayBeInjected(raw)) withdrawTicket(raw.headers[TICKET_HEADER])?.(raw)
  return raw[kExchange]
}

/** For a request without a mark: whether it is a call whose ticket a wrapper of inject() has dropped. */
export function hasLostTicket (raw: IncomingMessage): boolean {
  return mayBeInjected(raw) && open.some(({ target }) => target === raw.url)
}

/** Asked first, because Node makes the headers of a real request only when they are read. */
function mayBeInjected (raw: IncomingMessage): boolean {
  return open.length > 0 && !(raw.socket instanceof Socket)
}
