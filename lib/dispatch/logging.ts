// Gives each sub-request an id of its own, and the batch's id in its log lines.
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import type { Exchange } from './exchange.js'
import { exchangeOf } from './mark.js'

/** The logger is made before every hook, so even the "incoming request" line names the batch. */
export function linkNewLoggers (root: FastifyInstance): void {
  // Without a logger, Fastify skips the factory only as long as it is its own.
  if (!('level' in root.log)) return
  const createLogger = root.childLoggerFactory
  root.setChildLoggerFactory(function (logger, bindings, options, raw) {
    const exchange = exchangeOf(raw)
    if (exchange !== undefined) {
      const { caller, call } = exchange
      for (const label in bindings) {
        if (bindings[label] === caller.parent.id) bindings[label] = caller.idFor(call.sub)
      }
      bindings.batchId = caller.parent.id
      exchange.logged = true
    }
    return createLogger.call(this, logger, bindings, options, raw)
  })
}

export function linkRequest ({ caller, call, logged }: Exchange, request: FastifyRequest, reply: FastifyReply): void {
  const batchId = caller.parent.id
  // A genReqId that reads an inherited header gives the batch's id again.
  const sharesId = request.id === batchId
  if (sharesId) request.id = caller.idFor(call.sub)
  // A route that is older than the plugin, or has a factory of its own, missed the factory above.
  if (!logged) request.log = reply.log = request.log.child(sharesId ? { reqId: request.id, batchId } : { batchId })
}
