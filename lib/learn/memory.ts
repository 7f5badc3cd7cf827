// What has been learned, and its copy in `storage`. docs/learn.md describes the format.
import type { LearnStorage } from '../../types/learn.js'
import type { Screen } from './inference/model.js'

const KEY = 'fastify-multiplex'
const VERSION = 1
const MAX_LENGTH = 200_000

export interface Knowledge {
  readonly version: typeof VERSION
  /** The most recently visited first. */
  screens: Screen[]
  /** Until these times, the server is taken to lack the plugin, or `refOptions`. */
  pausedUntil?: number
  plainUntil?: number
}

const nothing = (): Knowledge => ({ version: VERSION, screens: [] })

export class Memory {
  knowledge = nothing()
  readonly #storage: LearnStorage | undefined
  /** What `storage` was last seen to hold. */
  #text: unknown

  constructor (storage: LearnStorage | undefined) {
    this.#storage = storage
    this.load()
  }

  /** Takes over what another tab has stored or forgotten. */
  load (): void {
    ignoringErrors(async () => {
      const stored = this.#storage?.getItem(KEY)
      // A storage that is not at once is read only at the start, when nothing newer can be lost.
      if (stored instanceof Promise && this.#text !== undefined) return stored
      const text = (stored instanceof Promise ? await stored : stored) ?? null
      if (text === this.#text) return
      this.#text = text
      this.knowledge = nothing()
      const read: Knowledge = JSON.parse(`${text}`)
      const isWhole = read.screens.every(({ pattern, rules }) => Array.isArray(pattern) && Array.isArray(rules))
      if (read.version === VERSION && isWhole) this.knowledge = read
    })
  }

  save (): void {
    let length = JSON.stringify({ ...this.knowledge, screens: [] }).length
    this.knowledge.screens = this.knowledge.screens
      .filter((screen) => (length += JSON.stringify(screen).length + ','.length) <= MAX_LENGTH)
    const text = JSON.stringify(this.knowledge)
    ignoringErrors(() => {
      const saving = this.#storage?.setItem(KEY, text)
      if (this.#storage) this.#text = text
      return saving
    })
  }

  forget (): void {
    this.knowledge = nothing()
    ignoringErrors(() => this.#storage?.removeItem(KEY))
  }
}

/** Runs `job` at once. Whether it throws or rejects, no call is harmed. */
export async function ignoringErrors (job: () => unknown): Promise<void> {
  try {
    await job()
  } catch {}
}
