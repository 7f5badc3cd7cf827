// Over HTTP/1.1 a browser opens six connections to a server, and further requests wait for one of them.
import { ignore } from './call.js'
import type { ClientSettings } from './settings.js'

export class Connections {
  /** The requests of this client that are in flight. */
  busy = 0
  /** Called whenever a request ends. */
  onFreed: () => void = ignore
  readonly #settings: ClientSettings
  #protocol: string | undefined

  constructor (settings: ClientSettings) {
    this.#settings = settings
    // No browser speaks HTTP/2 without TLS.
    if (settings.endpoint.protocol === 'http:') this.#protocol = 'http/1.1'
  }

  get areScarce (): boolean {
    const { inBrowser, endpoint } = this.#settings
    if (!inBrowser) return false
    // The page itself, or any earlier request to that origin, has told the browser.
    this.#protocol ??= (performance.getEntries() as PerformanceResourceTiming[])
      .filter(({ name, nextHopProtocol }) => nextHopProtocol && name.startsWith(`${endpoint.origin}/`))
      .pop()?.nextHopProtocol
    return this.#protocol?.startsWith('http/1') === true
  }

  /** Counts a request as in flight until it settles. */
  hold<Value> (request: Promise<Value>): Promise<Value> {
    this.busy++
    return request.finally(() => {
      this.busy--
      this.onFreed()
    })
  }
}
