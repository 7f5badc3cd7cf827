import { once } from 'node:events'
import net, { type AddressInfo } from 'node:net'

export interface Proxy {
  readonly port: number
  /** Both ways, since it was last set to 0. */
  bytes: number
  close: () => void
}

/** Bytes cross the link in pieces of this size, so that a large write does not arrive all at once. */
const PACKET_BYTES = 8192

/** A TCP proxy on loopback that holds bytes for half the round trip. Its connections share the bandwidth each way. */
export async function startProxy (target: number, roundTripMs: number, megabits = Infinity): Promise<Proxy> {
  const freeAt = { up: 0, down: 0 }
  const relay = (from: net.Socket, to: net.Socket, way: keyof typeof freeAt): void => {
    const underWay: Array<{ due: number, packet: Buffer }> = []
    const deliver = (): void => {
      // Timers are whole milliseconds, so what is due within half of one goes now.
      while (Number(underWay[0]?.due) <= performance.now() + 0.5) to.write(underWay.shift()?.packet ?? '')
      if (underWay[0] !== undefined) setTimeout(deliver, underWay[0].due - performance.now())
    }
    from.on('data', (chunk: Buffer) => {
      proxy.bytes += chunk.length
      for (let at = 0; at < chunk.length; at += PACKET_BYTES) {
        const packet = chunk.subarray(at, at + PACKET_BYTES)
        freeAt[way] = Math.max(freeAt[way], performance.now()) + 8 * packet.length / (1000 * megabits)
        if (underWay.push({ due: freeAt[way] + roundTripMs / 2, packet }) === 1) deliver()
      }
    })
    from.on('close', () => setTimeout(() => to.destroy(), roundTripMs)).on('error', () => to.destroy())
  }
  const server = net.createServer({ noDelay: true }, (client) => {
    const upstream = net.connect({ port: target, host: '127.0.0.1', noDelay: true })
    relay(client, upstream, 'up')
    relay(upstream, client, 'down')
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  const proxy: Proxy = { port: (server.address() as AddressInfo).port, bytes: 0, close: () => server.close() }
  return proxy
}
