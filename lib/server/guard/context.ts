import type { MultiplexTransaction } from 'fastify'
import type { MultiplexContext } from '../../../types/fastify.js'
import type { Exchange } from '../dispatch/exchange.js'

/** The value of `request.multiplex`. */
export function createContext ({ call: { sub, attempt }, batch: { parent }, handler }: Exchange): MultiplexContext {
  const { index, id } = sub
  const element = sub.element?.place
  // The work it follows is done, so its failure must not change a result.
  const runLogged = async (effect: () => unknown): Promise<void> => {
    try {
      await effect()
    } catch (err) {
      parent.log.error({ err, index }, 'an afterCommit callback failed')
    }
  }
  // A getter in a literal keeps its object alive until a full collection, so only a group pays for one.
  if (attempt === undefined) {
    return { parent, index, id, element, transaction: undefined, afterCommit: (effect) => { runLogged(effect) } }
  }
  return {
    parent,
    index,
    id,
    element,
    atomicityGroup: sub.group,
    get transaction () {
      attempt.noteTaken(sub)
      handler?.tookHandle()
      // The engine keeps the handle without knowing its type.
      return attempt.handle as MultiplexTransaction
    },
    afterCommit: (effect) => attempt.afterCommit(() => runLogged(effect))
  }
}
