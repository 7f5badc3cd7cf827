import type { Socket } from 'node:net'
import type { FastifyReply } from 'fastify'

/** One listener on a socket serves all its pipelined batches, however many a client sends. */
const pipelined = new WeakMap<Socket, Set<() => void>>()

/**
 * Calls `listener` once, when the response has been sent or its client has gone.
 * The batch's `request.signal` is no guide: on an HTTP/1 POST it fires as soon as the body is read.
 */
export function onReplyClosed (reply: FastifyReply, listener: () => void): void {
  // A response that waits behind another on its connection has no socket yet, and Node never closes it.
  const waiting = reply.raw.socket === null ? listenersOf(reply.request.socket) : undefined
  const closed = (): void => {
    reply.raw.off('close', closed)
    waiting?.delete(closed)
    listener()
  }
  reply.raw.on('close', closed)
  waiting?.add(closed)
}

function listenersOf (socket: Socket): Set<() => void> {
  const known = pipelined.get(socket)
  if (known !== undefined) return known
  const listeners = new Set<() => void>()
  pipelined.set(socket, listeners)
  socket.once('close', () => {
    for (const listener of listeners) listener()
  })
  return listeners
}
