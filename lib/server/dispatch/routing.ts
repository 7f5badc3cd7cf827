// The fast path: Node's own request and response classes, with no socket behind them.
import { IncomingMessage, ServerResponse } from 'node:http'
import { Readable } from 'node:stream'
import type { FastifyInstance } from 'fastify'
import { capture } from './capture.js'
import type { Exchange } from './exchange.js'
import { kExchange } from './mark.js'
import { HEADERS_DISTINCT, closeWhenRead, rawHeadersOf, readPayload } from './members.js'

export function viaRouting (app: FastifyInstance): (exchange: Exchange) => void {
  return (exchange) => {
    const request = new RoutedRequest(exchange)
    const response = new RoutedResponse(request)
    capture(response, exchange)
    exchange.attach(response)
    app.routing(request, response)
  }
}

class RoutedRequest extends IncomingMessage {
  readonly [kExchange]: Exchange

  constructor (exchange: Exchange) {
    super(exchange.socket.asSocket())
    const { method, target, headers } = exchange.call
    // Node's own way to close a request that has been read would abort its signal.
    if (method !== 'GET') {
      Reflect.apply(Readable, this, [{ autoDestroy: false }])
      this.on('end', closeWhenRead)
    }
    this[kExchange] = exchange
    this.method = method
    this.url = target
    this.headers = headers
    this.httpVersion = '1.1'
    this.httpVersionMajor = 1
    this.httpVersionMinor = 1
    this.complete = true
    this._read = readPayload
  }
}

// Few routes read these, so they are made on demand.
Object.defineProperties(RoutedRequest.prototype, {
  rawHeaders: {
    get (this: IncomingMessage) { return rawHeadersOf(this) },
    set () {}
  },
  headersDistinct: HEADERS_DISTINCT
})

/** Node would look for a socket's buffers to answer these two. */
class RoutedResponse extends ServerResponse {}
Object.defineProperties(RoutedResponse.prototype, {
  writableFinished: { get (this: ServerResponse) { return this.writableEnded } },
  closed: { get (this: ServerResponse) { return this.destroyed } }
})
