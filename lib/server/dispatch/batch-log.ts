import type { FastifyBaseLogger } from 'fastify'
import { getOrCreate } from '../../shared/get-or-create.js'
import { withoutQuery } from '../../shared/http/path.js'
import { withElements, type SubRequest } from '../../shared/batch/sub-request.js'

/** A client chooses how many calls a batch has, so it must not choose how many lines they leave. */
const MAX_LINES_FOR_A_MESSAGE = 5
const MAX_INDEXES = 20
const MAX_PATH_LENGTH = 200
/** A client is told what it can do. What the server's owner can do goes into the log. */
const ADVICE = [
  ['may not be set by a sub-request', 'To allow the header, list it in "allowHeaders" and not in "denyHeaders"'],
  ['does not allow this call', 'The "allow" option has turned it down'],
  ['a wrapper of inject()', 'Let the wrapper keep the headers, or set "dispatch" to "routing"']
] as const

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

  /** One line for each error code among the results that the plugin made, with the first of them as a sample. */
  reportFailures (subs: readonly SubRequest[]): void {
    if (subs.every((sub) => sub.result.error === undefined && sub.forEach === undefined)) return
    const byCode = new Map<string, SubRequest[]>()
    for (const sub of subs.flatMap(withElements)) {
      const code = sub.result.error
      if (code !== undefined) getOrCreate(byCode, code, () => []).push(sub)
    }
    for (const [code, failed] of byCode) {
      const { method, sentPath, result } = failed[0] as SubRequest
      const reason: string = JSON.parse(String(result.body)).message
      this.#log.warn({
        code,
        count: failed.length,
        indexes: failed.slice(0, MAX_INDEXES).map((sub) => sub.index),
        method,
        // A query can hold secrets.
        path: withoutQuery(sentPath.slice(0, MAX_PATH_LENGTH)),
        reason,
        advice: ADVICE.find(([cause]) => reason.includes(cause))?.[1]
      }, 'sub-requests were refused, cut or not run')
    }
  }
}
