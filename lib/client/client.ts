import type { BrowserCache } from './cache.js'
import type { Connections } from './connections.js'
import type { Lessons } from './lessons.js'
import type { Settings } from './settings.js'

/** The parts of one client. Each owns what it has learnt. */
export interface Client {
  readonly settings: Settings
  readonly lessons: Lessons
  readonly connections: Connections
  readonly cache: BrowserCache
}
