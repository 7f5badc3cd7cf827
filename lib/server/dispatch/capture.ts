// Makes a ServerResponse report to its exchange instead of writing to a socket. Four public methods are
// replaced on the instance, and each keeps Node's contract: its overloads, its callbacks, its events and
// back-pressure. They are not on a prototype, because Express middleware swaps that.
import { ServerResponse, type OutgoingHttpHeader, type OutgoingHttpHeaders } from 'node:http'
import type { Chunk } from './collector.js'
import type { Exchange } from './exchange.js'
import { kExchange } from './mark.js'
import { dropInterimResponses } from './members.js'

const kDrain = Symbol('fastify-multiplex.drain')

interface Captured extends ServerResponse {
  [kExchange]: Exchange
  [kDrain]?: NodeJS.Immediate
  socket: ServerResponse['socket']
}
type GivenHeaders = OutgoingHttpHeaders | OutgoingHttpHeader[]
type Callback = (error?: Error) => void

export function capture (response: ServerResponse, exchange: Exchange): void {
  const captured = response as Captured
  captured[kExchange] = exchange
  captured.socket = exchange.socket.asSocket()
  captured.writeHead = writeHead
  captured.write = write
  captured.end = end
  captured.destroy = destroy
  captured.setTimeout = setResponseTimeout
  dropInterimResponses(captured)
}

function writeHead (this: Captured, status: number, reason?: string | GivenHeaders, headers?: GivenHeaders): Captured {
  let given = typeof reason === 'string' ? headers : reason ?? headers
  // Over headers that were set before, Node has its own rules for a list. Without any, it sends the list as it is.
  if (Array.isArray(given) && this.getHeaderNames().length === 0) {
    const flat = Array.isArray(given[0]) ? given.flat() : given
    for (let i = 0; i < flat.length; i += 2) this.appendHeader(String(flat[i]), [flat[i + 1]].flat().map(String))
    given = undefined
  }
  const exchange = this[kExchange]
  // Node merges the given headers into its own only when others were set before.
  const unmerged = this.getHeaderNames().length === 0 ? given as OutgoingHttpHeaders | undefined : undefined
  const isRepeat = unmerged && exchange.batch.heads.repeatsLast(unmerged)
  this.sendDate = false
  // Node checks the status and the headers as it would for a socket.
  ServerResponse.prototype.writeHead.call(this, status, isRepeat === true ? undefined : given)
  exchange.head(this.statusCode, unmerged ?? this.getHeaders(), isRepeat)
  return this
}

function write (this: Captured, chunk: unknown, encoding?: BufferEncoding | Callback, callback?: Callback): boolean {
  if (typeof encoding === 'function') return write.call(this, chunk, undefined, encoding)
  if (this.destroyed || this.writableEnded) {
    if (callback) process.nextTick(callback, new Error('write after the response has ended'))
    return false
  }
  // A copy, because the producer may use its buffer again after the callback.
  const bytes = Buffer.from(toChunk(chunk, encoding))
  if (!this[kExchange].hasHead) this.writeHead(this.statusCode)
  if (callback) process.nextTick(callback)
  if (this[kExchange].write(bytes)) return true
  this[kDrain] ??= setImmediate(() => {
    this[kDrain] = undefined
    if (!this.destroyed) this.emit('drain')
  })
  return false
}

function end (this: Captured, chunk?: unknown, encoding?: BufferEncoding | Callback, callback?: Callback): Captured {
  if (typeof chunk === 'function') return end.call(this, undefined, undefined, () => chunk())
  if (typeof encoding === 'function') return end.call(this, chunk, undefined, encoding)
  if (this.destroyed || this.writableEnded) {
    // Also after an abort: this is how Fastify knows that a hook has answered, and that the handler must not run:
    // https://github.com/fastify/fastify/blob/v5.12.10/lib/reply.js
    this.finished = true
    return this
  }
  const last = chunk ? toChunk(chunk, encoding) : ''
  if (!this[kExchange].hasHead) this.writeHead(this.statusCode)
  if (callback) this.once('finish', callback)
  // The documented flag behind writableEnded.
  this.finished = true
  process.nextTick(finish, this)
  this[kExchange].end(last)
  return this
}

function setResponseTimeout (this: Captured, milliseconds: number, callback?: () => void): Captured {
  if (callback) this.on('timeout', callback)
  this[kExchange].socket.setTimeout(milliseconds)
  return this
}

function destroy (this: Captured): Captured {
  if (this.destroyed || this.writableEnded) return this
  this.destroyed = true
  this[kExchange].broken()
  process.nextTick(() => this.emit('close'))
  return this
}

function finish (response: ServerResponse): void {
  response.emit('finish')
  response.destroyed = true
  response.emit('close')
}

function toChunk (chunk: unknown, encoding: BufferEncoding | undefined): Chunk {
  if (typeof chunk === 'string') return encoding ? Buffer.from(chunk, encoding) : chunk
  if (chunk instanceof Uint8Array) return Buffer.from(chunk.buffer, chunk.byteOffset, chunk.byteLength)
  throw new TypeError('A response chunk must be a string, a Buffer or a Uint8Array')
}
