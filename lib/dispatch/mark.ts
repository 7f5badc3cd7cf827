// How a raw request is known to be a sub-request. No client can set the mark, and no header carries it,
// because apps drop headers that they do not know.
//
// The `routing` dispatcher makes the request, and marks it under `kExchange`. inject() makes its own, and
// takes over only one value as it is: the socket's `remoteAddress`. So that address is a String object that
// also holds the exchange. The first look at the request redeems it, and puts the real socket in its place.
import type { IncomingMessage } from 'node:http'
import { Socket } from 'node:net'
import type { Exchange } from './exchange.js'

export const kExchange = Symbol('fastify-multiplex.exchange')

export type Marked = IncomingMessage & { [kExchange]?: Exchange, originalUrl?: string }
type Adopt = (raw: IncomingMessage, exchange: Exchange) => void

export class MarkedAddress extends String {
  #exchange: Exchange | undefined
  readonly #adopt: Adopt

  constructor (address: string, exchange: Exchange, adopt: Adopt) {
    super(address)
    this.#exchange = exchange
    this.#adopt = adopt
  }

  redeem (raw: Marked): Exchange | undefined {
    const exchange = this.#exchange
    if (exchange === undefined) return undefined
    // An early hook may pass the address on to an inject() of its own. That copy must not
    // use the mark up, or the real sub-request would pass for a direct one.
    if (isOriginal(raw, exchange)) this.#exchange = undefined
    this.#adopt(raw, exchange)
    raw[kExchange] = exchange
    return exchange
  }
}

export function exchangeOf (raw: Marked): Exchange | undefined {
  if (raw[kExchange] !== undefined) return raw[kExchange]
  const socket: { remoteAddress?: unknown } | null = raw.socket
  // A real socket is not asked for its address, which would cost a system call.
  const address = socket instanceof Socket ? undefined : socket?.remoteAddress
  return address instanceof MarkedAddress ? address.redeem(raw) : undefined
}

export function isOriginal (raw: Marked, exchange: Exchange): boolean {
  return (raw.originalUrl ?? raw.url) === exchange.call.target
}
