import { once } from 'node:events'
import net, { type AddressInfo } from 'node:net'

export interface Proxy {
  readonly port: number
  /** Both ways, since it was last set to 0. */
  bytes: number
  close: () => void
}

/** A TCP proxy on loopback that holds every chunk for half the round trip. It limits no bandwidth. */
export async function startProxy (target: number, roundTripMs: number): Promise<Proxy> {
  const later = (act: () => void): unknown => roundTripMs === 0 ? act() : setTimeout(act, roundTripMs / 2)
  const relay = (from: net.Socket, to: net.Socket): void => {
    from.on('data', (chunk: Buffer) => {
      proxy.bytes += chunk.length
      later(() => to.write(chunk))
    })
    from.on('close', () => to.destroy()).on('error', () => to.destroy())
  }
  const server = net.createServer({ noDelay: true }, (client) => {
    const upstream = net.connect({ port: target, host: '127.0.0.1', noDelay: true })
    relay(client, upstream)
    relay(upstream, client)
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  const proxy: Proxy = { port: (server.address() as AddressInfo).port, bytes: 0, close: () => server.close() }
  return proxy
}
