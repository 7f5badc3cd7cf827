import type { TLSSocket } from 'node:tls'
import type { Connection } from './connection.js'
import { SubSocket, type SocketOwner } from './socket.js'

const QUESTIONS = [
  'getPeerCertificate', 'getPeerX509Certificate', 'getCertificate', 'getX509Certificate', 'getCipher', 'getProtocol',
  'getEphemeralKeyInfo', 'getFinished', 'getPeerFinished', 'getSession', 'getSharedSigalgs', 'getTLSTicket',
  'isSessionReused', 'exportKeyingMaterial'
] as const

/** For a batch that came over TLS. It has that connection's facts, and passes questions on to it. */
export class SecureSubSocket extends SubSocket {
  readonly #real: TLSSocket

  constructor (connection: Connection, owner: SocketOwner) {
    super(connection, owner)
    this.#real = connection.socket as TLSSocket
    Object.assign(this, connection.tls)
  }

  static {
    for (const name of QUESTIONS) {
      Object.assign(this.prototype, {
        [name] (this: SecureSubSocket, ...args: unknown[]): unknown {
          return Reflect.apply(this.#real[name], this.#real, args)
        }
      })
    }
  }
}
