// How a raw request is known to be a sub-request. No client can set the mark, and no header carries it,
// because apps drop headers that they do not know.
//
// The `routing` dispatcher makes the request, and marks it under `kExchange`. inject() makes its own, and
// takes over only one value as it is: the socket's `remoteAddress`. So that address is a String object, by which
// the exchange is found. The first look at the request redeems it, and puts the real socket in its place.
import type { IncomingMessage } from 'node:http'
import { Socket } from 'node:net'
import type { Exchange } from './exchange.js'

export const kExchange = Symbol('fastify-multiplex.exchange')

export type Marked = IncomingMessage & { [kExchange]?: Exchange, originalUrl?: string }
type Adopt = (raw: IncomingMessage, exchange: Exchange) => void

/**
 * Kept beside the addresses, not on them: a subclass of String, or one property on a String object, makes V8
 * look up the methods of every string in the process the slow way.
 */
const marks = new WeakMap<object, { exchange: Exchange, adopt: Adopt }>()

/** `adopt` is called with the request that inject() has made for this address. */
export function markedAddress (address: string, exchange: Exchange, adopt: Adopt): object {
  const marked: object = Object(address)
  marks.set(marked, { exchange, adopt })
  return marked
}

export function exchangeOf (raw: Marked): Exchange | undefined {
  if (raw[kExchange] !== undefined) return raw[kExchange]
  const socket: { remoteAddress?: unknown } | null = raw.socket
  // A real socket is not asked for its address, which would cost a system call.
  const address = socket instanceof Socket ? undefined : socket?.remoteAddress
  return address instanceof String ? redeem(address, raw) : undefined
}

function redeem (address: object, raw: Marked): Exchange | undefined {
  const mark = marks.get(address)
  if (mark === undefined) return undefined
  const { exchange, adopt } = mark
  // An early hook may pass the address on to an inject() of its own. That copy must not
  // use the mark up, or the real sub-request would pass for a direct one.
  if (isOriginal(raw, exchange)) marks.delete(address)
  adopt(raw, exchange)
  raw[kExchange] = exchange
  return exchange
}

export function isOriginal (raw: Marked, exchange: Exchange): boolean {
  return (raw.originalUrl ?? raw.url) === exchange.call.target
}
