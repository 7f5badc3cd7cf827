// Gives each sub-request an id of its own, and the batch's id in its log lines.
import type { IncomingMessage } from 'node:http'
import type { FastifyBaseLogger, FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import { ownRequestId } from '../dispatch/call.js'
import type { Exchange } from '../dispatch/exchange.js'
import { exchangeOf } from '../dispatch/mark.js'

/** On a raw request whose logger was made with the batch's id. */
const kLinked = Symbol('fastify-multiplex.linked')

type Linked = IncomingMessage & { [kLinked]?: true }

/** Without the `logger` option, Fastify's logger is a stub that has no level. */
function isOn (log: FastifyBaseLogger): boolean {
  // See https://github.com/fastify/fastify/blob/v5.12.10/lib/logger-factory.js
  return 'level' in log
}

/** For what the app's developer must hear of, also without a logger. */
export function warn (log: FastifyBaseLogger, message: string): void {
  if (isOn(log)) log.warn(message)
  else process.emitWarning(message)
}

/** The logger is made before every hook, so even the "incoming request" line names the batch. */
export function linkNewLoggers (root: FastifyInstance): void {
  // Without a logger, Fastify skips the factory only as long as it is its own.
  if (!isOn(root.log)) return
  const createLogger = root.childLoggerFactory
  root.setChildLoggerFactory(function (logger, bindings, options, raw: Linked) {
    const exchange = exchangeOf(raw)
    if (exchange !== undefined) {
      const { parent } = exchange.batch
      for (const label in bindings) {
        if (bindings[label] === parent.id) bindings[label] = ownRequestId(parent, exchange.call.sub)
      }
      bindings.batchId = parent.id
      raw[kLinked] = true
    }
    return createLogger.call(this, logger, bindings, options, raw)
  })
}

export function linkRequest (exchange: Exchange, request: FastifyRequest, reply: FastifyReply): void {
  const { batch, call } = exchange
  const batchId = batch.parent.id
  // A genReqId that reads an inherited header gives the batch's id again.
  const sharesId = request.id === batchId
  if (sharesId) request.id = ownRequestId(batch.parent, call.sub)
  // A route that is older than the plugin, or has a factory of its own, missed the factory above.
  if (kLinked in request.raw) return
  request.log = request.log.child(sharesId ? { reqId: request.id, batchId } : { batchId })
  reply.log = request.log
}
