// The fast path: Node's own request and response classes, with no socket behind them.
import { IncomingMessage, ServerResponse } from 'node:http'
import type { Socket } from 'node:net'
import { Readable } from 'node:stream'
import { destroy, end, write, writeHead } from './capture.js'
import type { Exchange } from './exchange.js'
import { kExchange } from './mark.js'

export function viaRouting (exchange: Exchange): void {
  const request = new RoutedRequest(exchange)
  const response = new RoutedResponse(request, exchange)
  exchange.attach(response)
  exchange.caller.app.routing(request, response)
}

class RoutedRequest extends IncomingMessage {
  readonly [kExchange]: Exchange

  constructor (exchange: Exchange) {
    super(exchange.socket as unknown as Socket)
    const { sub, target, headers } = exchange.call
    // By default a request closes once its body is read, and Fastify takes that for an abort.
    if (sub.method !== 'GET') Reflect.apply(Readable, this, [{ autoDestroy: false }])
    this[kExchange] = exchange
    this.method = sub.method
    this.url = target
    this.headers = headers
    this.httpVersion = '1.1'
    this.httpVersionMajor = 1
    this.httpVersionMinor = 1
    this.complete = true
    this._read = read
  }
}

function read (this: RoutedRequest): void {
  const { payload } = this[kExchange].call
  if (payload !== undefined) this.push(payload)
  this.push(null)
}

// Few routes read these, so they are made on demand.
Object.defineProperties(RoutedRequest.prototype, {
  rawHeaders: {
    get (this: IncomingMessage) { return Object.entries(this.headers).flat(2) },
    set () {}
  },
  headersDistinct: {
    get (this: IncomingMessage) { return Object.fromEntries(Object.entries(this.headers).map(([name, value]) => [name, [value].flat()])) }
  }
})

class RoutedResponse extends ServerResponse {
  readonly [kExchange]: Exchange
  declare socket: Socket

  constructor (request: RoutedRequest, exchange: Exchange) {
    super(request)
    this[kExchange] = exchange
    this.socket = request.socket
    // On the instance, because Express middleware swaps the prototype.
    this.writeHead = writeHead as typeof this.writeHead
    this.write = write
    this.end = end as typeof this.end
    this.destroy = destroy as typeof this.destroy
  }
}

// Node would look for a socket's buffers to answer these.
Object.defineProperties(RoutedResponse.prototype, {
  writableFinished: { get (this: ServerResponse) { return this.writableEnded } },
  closed: { get (this: ServerResponse) { return this.destroyed } }
})
