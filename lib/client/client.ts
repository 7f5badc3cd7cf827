import type { BrowserCache } from './cache.js'
import type { Connections } from './connections.js'
import type { ServerCapabilities } from './capabilities.js'
import type { ClientSettings } from './settings.js'

/** The parts of one client. Each owns what it has learnt. */
export interface Client {
  readonly settings: ClientSettings
  readonly capabilities: ServerCapabilities
  readonly connections: Connections
  readonly cache: BrowserCache
}
