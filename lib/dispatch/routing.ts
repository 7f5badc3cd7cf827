// The fast path: Node's own request and response classes, with no socket behind them.
import { IncomingMessage, ServerResponse, type OutgoingHttpHeader, type OutgoingHttpHeaders } from 'node:http'
import type { Socket } from 'node:net'
import { Readable } from 'node:stream'
import type { Chunk } from './collector.js'
import type { Exchange } from './exchange.js'
import { kExchange } from './mark.js'

type Headers = OutgoingHttpHeaders | OutgoingHttpHeader[]
type Callback = (error?: Error) => void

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
  }

  override _read (): void {
    const { payload } = this[kExchange].call
    if (payload !== undefined) this.push(payload)
    this.push(null)
  }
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
  readonly #exchange: Exchange
  #drain: NodeJS.Immediate | undefined

  constructor (request: RoutedRequest, exchange: Exchange) {
    super(request)
    this.#exchange = exchange
    this.sendDate = false
    Object.assign(this, { socket: request.socket })
  }

  override writeHead (status: number, reason?: string | Headers, headers?: Headers): this {
    let given = typeof reason === 'string' ? headers : reason ?? headers
    if (Array.isArray(given)) {
      const flat = given.flatMap((entry, _index, all) => Array.isArray(all[0]) ? entry : [entry])
      for (let i = 0; i < flat.length; i += 2) this.appendHeader(String(flat[i]), flat[i + 1] as string)
      given = undefined
    }
    // Node checks the status and the headers as it would for a socket.
    super.writeHead(status, given)
    // A closing Fastify answers by itself, before any hook.
    if (status === 503 && this.#exchange.request === undefined && this.getHeader('connection') === 'close') {
      this.#exchange.shuttingDown()
    }
    // Node keeps the given headers only when others were set before.
    this.#exchange.head(this.statusCode, given !== undefined && this.getHeaderNames().length === 0 ? given : this.getHeaders())
    return this
  }

  override write (chunk: string | Uint8Array, encoding?: BufferEncoding | Callback, callback?: Callback): boolean {
    if (typeof encoding === 'function') return this.write(chunk, undefined, encoding)
    if (this.destroyed || this.writableEnded) {
      if (callback) process.nextTick(callback, new Error('write after the response has ended'))
      return false
    }
    // A copy, because the producer may use its buffer again after the callback.
    const bytes = Buffer.from(toChunk(chunk, encoding))
    if (!this.headersSent) this.writeHead(this.statusCode)
    if (callback) process.nextTick(callback)
    if (this.#exchange.write(bytes)) return true
    this.#drain ??= setImmediate(() => {
      this.#drain = undefined
      if (!this.destroyed) this.emit('drain')
    })
    return false
  }

  override end (chunk?: unknown, encoding?: BufferEncoding | (() => void), callback?: () => void): this {
    if (typeof chunk === 'function') return this.end(undefined, undefined, chunk as () => void)
    if (typeof encoding === 'function') return this.end(chunk, undefined, encoding)
    if (this.destroyed || this.writableEnded) return this
    const last = chunk ? toChunk(chunk, encoding) : ''
    if (!this.headersSent) this.writeHead(this.statusCode)
    if (callback) this.once('finish', callback)
    // The documented flag behind writableEnded.
    this.finished = true
    process.nextTick(RoutedResponse.#finish, this)
    this.#exchange.end(last)
    return this
  }

  override destroy (): this {
    if (this.destroyed || this.writableEnded) return this
    this.destroyed = true
    this.#exchange.broken()
    process.nextTick(() => this.emit('close'))
    return this
  }

  static #finish (response: RoutedResponse): void {
    response.emit('finish')
    response.destroyed = true
    response.emit('close')
  }
}

// Node would look for a socket's buffers to answer these.
Object.defineProperties(RoutedResponse.prototype, {
  writableFinished: { get (this: ServerResponse) { return this.writableEnded } },
  closed: { get (this: ServerResponse) { return this.destroyed } }
})

function toChunk (chunk: unknown, encoding: BufferEncoding | undefined): Chunk {
  if (typeof chunk === 'string') return encoding ? Buffer.from(chunk, encoding) : chunk
  if (chunk instanceof Uint8Array) return Buffer.from(chunk.buffer, chunk.byteOffset, chunk.byteLength)
  throw new TypeError('A response chunk must be a string, a Buffer or a Uint8Array')
}
