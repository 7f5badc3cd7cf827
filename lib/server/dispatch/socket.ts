import { EventEmitter } from 'node:events'
import type { Server } from 'node:http'
import type { Socket } from 'node:net'
import { getDefaultHighWaterMark } from 'node:stream'
import type { Connection } from './connection.js'
import { serverOf } from './fastify.js'

export interface SocketOwner {
  broken: () => void
  /** Tells the response, and returns whether anything listened. */
  timedOut: () => boolean
}

/**
 * What a sub-request sees as its socket. It tells the truth about the real connection but has no
 * hold on it, so a handler that destroys it breaks its own response and no other.
 */
export class SubSocket extends EventEmitter {
  destroyed = false
  timeout: number | undefined
  readonly #connection: Connection
  readonly #owner: SocketOwner
  #timer: NodeJS.Timeout | undefined
  #isOver = false

  constructor (connection: Connection, owner: SocketOwner) {
    super()
    this.#connection = connection
    this.#owner = owner
    if (connection.timeout > 0) this.setTimeout(connection.timeout)
  }

  get remoteAddress (): string | undefined { return this.#connection.remoteAddress }
  get remotePort (): number | undefined { return this.#connection.socket.remotePort }
  get remoteFamily (): string | undefined { return this.#connection.socket.remoteFamily }
  get localAddress (): string | undefined { return this.#connection.socket.localAddress }
  get localPort (): number | undefined { return this.#connection.socket.localPort }
  get localFamily (): string | undefined { return this.#connection.socket.localFamily }
  get bytesRead (): number { return this.#connection.socket.bytesRead }
  get bytesWritten (): number { return this.#connection.socket.bytesWritten }
  get server (): Server | undefined { return serverOf(this.#connection.socket) }
  get readyState (): string { return this.destroyed ? 'closed' : 'open' }
  get closed (): boolean { return this.destroyed }
  get readable (): boolean { return !this.destroyed }
  get writable (): boolean { return !this.destroyed }

  /** For the places where Node's types want its own class, whose public members this one stands in for. */
  asSocket (): Socket {
    return this as unknown as Socket
  }

  address (): object {
    return { address: this.localAddress, family: this.localFamily, port: this.localPort }
  }

  /** As in Node, the time counts from the last write. */
  setTimeout (milliseconds: number, callback?: () => void): this {
    this.timeout = milliseconds
    clearTimeout(this.#timer)
    if (milliseconds === 0 || this.#isOver) return this
    this.#timer = setTimeout(() => this.#timeOut(), milliseconds).unref()
    if (callback) this.once('timeout', callback)
    return this
  }

  noteWrite (): void {
    if (this.timeout) this.#timer?.refresh()
  }

  noteOver (): void {
    this.#isOver = true
    clearTimeout(this.#timer)
  }

  /** Node closes a connection whose silence nobody has asked to hear of. */
  #timeOut (): void {
    const heard = [this.#owner.timedOut(), this.server?.emit('timeout', this)]
    if (!heard.includes(true)) this.destroy()
    this.emit('timeout')
  }

  destroy (): this {
    if (this.destroyed) return this
    this.destroyed = true
    this.#owner.broken()
    process.nextTick(() => this.emit('close', false))
    return this
  }
}

// Tuning and reading are for the real connection.
const DO_NOTHING = [
  'setNoDelay', 'setKeepAlive', 'ref', 'unref', 'pause', 'resume', 'cork', 'uncork', 'connect',
  'setEncoding', 'setDefaultEncoding', 'unpipe'
]
// Raw bytes have no place in a result, so the sub-request fails now instead of at the deadline.
const BREAK_THE_CALL = ['write', 'end', 'destroySoon', 'resetAndDestroy', 'pipe', 'push', 'unshift']
/** What an open socket with empty buffers says. */
const IDLE = {
  connecting: false,
  pending: false,
  allowHalfOpen: true,
  bufferSize: 0,
  errored: null,
  readableEnded: false,
  readableLength: 0,
  readableHighWaterMark: getDefaultHighWaterMark(false),
  writableEnded: false,
  writableFinished: false,
  writableNeedDrain: false,
  writableCorked: 0,
  writableLength: 0,
  writableHighWaterMark: getDefaultHighWaterMark(false),
  read: () => null,
  isPaused: () => false
}
Object.assign(
  SubSocket.prototype,
  IDLE,
  Object.fromEntries(DO_NOTHING.map((name) => [name, returnThis])),
  Object.fromEntries(BREAK_THE_CALL.map((name) => [name, SubSocket.prototype.destroy]))
)

function returnThis<T> (this: T): T {
  return this
}
