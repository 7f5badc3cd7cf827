import type { FastifyRequest, MultiplexTransaction } from 'fastify'
import type { MultiplexContext } from '../../types/fastify.js'
import type { CookieJar } from './cookies.js'
import type { SubRequest } from '../sub-request.js'

type Effect = () => unknown

/** One call of a transaction's `run`, with all that must not outlive it unless it commits. */
export class Attempt {
  readonly cookies: CookieJar
  /** The member that failed. */
  cause: SubRequest | undefined
  #handle: MultiplexTransaction | undefined
  #open = true
  #committed = false
  readonly #effects: Array<() => void> = []

  constructor (handle: MultiplexTransaction, cookies: CookieJar) {
    this.#handle = handle
    this.cookies = cookies
  }

  get open (): boolean {
    return this.#open
  }

  get handle (): MultiplexTransaction | undefined {
    if (this.#open) return this.#handle
    throw new Error('request.multiplex.transaction was read after its atomicity group had ended')
  }

  close (): void {
    this.#open = false
    this.#handle = undefined
  }

  afterCommit (effect: () => void): void {
    if (this.#committed) effect()
    else this.#effects.push(effect)
  }

  commit (): void {
    this.#committed = true
    for (const effect of this.#effects.splice(0)) effect()
  }
}

/** The value of `request.multiplex`. */
export function createContext (parent: FastifyRequest, sub: SubRequest, attempt: Attempt | undefined): MultiplexContext {
  // The work it follows is done, so its failure must not change a result.
  const runLogged = async (effect: Effect): Promise<void> => {
    try {
      await effect()
    } catch (err) {
      parent.log.error({ err, index: sub.index }, 'an afterCommit callback failed')
    }
  }
  const { index, id } = sub
  // A getter in a literal keeps its object alive until a full collection, so only a group pays for one.
  if (attempt === undefined) return { parent, index, id, transaction: undefined, afterCommit: (effect) => { runLogged(effect) } }
  return {
    parent,
    index,
    id,
    get transaction () { return attempt.handle },
    afterCommit: (effect) => attempt.afterCommit(() => runLogged(effect))
  }
}
