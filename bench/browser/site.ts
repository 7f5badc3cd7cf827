import { makeCertificate } from '../shared/certificate.js'
import { startChild } from '../shared/child.js'
import { startProxy } from '../shared/proxy.js'

export const PROTOCOLS = ['HTTP/2', 'HTTP/1.1'] as const
export type Protocol = typeof PROTOCOLS[number]

const ROUND_TRIP_MS = 50
const MEGABITS = 20

/** The library's server behind a slow link, under two origins. */
export interface Site {
  readonly origin: string
  readonly otherOrigin: string
  readonly certificate: string
  stop: () => Promise<void>
}

export async function startSite (protocol: Protocol): Promise<Site> {
  const certificate = makeCertificate()
  const server = await startChild(new URL('server.js', import.meta.url), [protocol, certificate])
  const own = await startProxy(server.port, ROUND_TRIP_MS, MEGABITS)
  const other = await startProxy(server.port, ROUND_TRIP_MS, MEGABITS)
  return {
    origin: `https://127.0.0.1:${own.port}`,
    otherOrigin: `https://127.0.0.1:${other.port}`,
    certificate,
    async stop () {
      own.close()
      other.close()
      await server.stop()
    }
  }
}
