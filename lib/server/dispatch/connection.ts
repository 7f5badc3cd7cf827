import type { Socket } from 'node:net'
import type { TLSSocket } from 'node:tls'

type TlsFacts = Pick<TLSSocket, 'encrypted' | 'authorized' | 'authorizationError' | 'alpnProtocol' | 'servername'>

/** The batch's connection. Its facts are read at once, because a closed socket forgets them. */
export class Connection {
  readonly socket: Socket
  readonly remoteAddress: string | undefined
  readonly tls: TlsFacts | undefined
  /** After how long a silence the server gives a request up; 0 for never. */
  readonly timeout: number

  constructor (socket: Socket) {
    this.socket = socket
    this.remoteAddress = socket.remoteAddress
    this.timeout = socket.timeout ?? 0
    if (!isEncrypted(socket)) return
    const { encrypted, authorized, authorizationError, alpnProtocol, servername } = socket
    this.tls = { encrypted, authorized, authorizationError, alpnProtocol, servername }
  }
}

function isEncrypted (socket: Socket & { encrypted?: boolean }): socket is TLSSocket {
  return socket.encrypted === true
}
