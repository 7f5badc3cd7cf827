import type { FastifyBaseLogger } from 'fastify'

/** A client chooses how many calls a batch has, so it must not choose how many lines they leave. */
const MAX_LINES_FOR_A_MESSAGE = 5

/** The plugin's own log lines about one batch. */
export class BatchLog {
  readonly #log: FastifyBaseLogger
  #counts: Map<string, number> | undefined

  constructor (log: FastifyBaseLogger) {
    this.#log = log
  }

  write (level: 'warn' | 'error', fields: object, message: string): void {
    this.#counts ??= new Map()
    const count = (this.#counts.get(message) ?? 0) + 1
    this.#counts.set(message, count)
    if (count <= MAX_LINES_FOR_A_MESSAGE) this.#log[level](fields, message)
  }
}
