import type { FastifyInstance, FastifyReply, FastifyRequest, HookHandlerDoneFunction, RawRequestDefaultExpression } from 'fastify'
import { JSON_TYPE } from '../sub-request.js'
import type { Exchange } from './exchange.js'
import { linkNewLoggers, linkRequest } from './logging.js'
import { exchangeOf } from './mark.js'

/** Call it once, on the root instance: sub-requests reach routes in every scope. */
export function installGuard (root: FastifyInstance): void {
  root.decorateRequest('multiplex', {
    getter (this: FastifyRequest) {
      return exchangeOf(this.raw)?.context ?? null
    }
  })
  // The id is made before any hook runs, so even hooks older than the plugin see the real connection and no ticket.
  const { genReqId } = root as FastifyInstance & { genReqId: (raw: RawRequestDefaultExpression) => string }
  root.setGenReqId(function (this: FastifyInstance, raw) {
    exchangeOf(raw)
    return genReqId.call(this, raw)
  })

  linkNewLoggers(root)
  root.addHook('onRequest', guard)
}

/** Judges the route that the router chose, never the spelling of the path. */
function guard (request: FastifyRequest, reply: FastifyReply, done: HookHandlerDoneFunction): void {
  const exchange = exchangeOf(request.raw)
  if (exchange === undefined) return done()

  const { allow } = exchange.caller.settings
  exchange.request = request
  exchange.attach(reply.raw)
  linkRequest(exchange, request, reply)

  if (request.routeOptions.config.multiplex === false) {
    return refuse(exchange, reply, 'This route cannot be called inside a batch, and neither can a batch route. Call it directly')
  }

  let verdict: ReturnType<NonNullable<typeof allow>>
  try {
    verdict = allow === undefined || allow(request)
  } catch (error) {
    verdict = Promise.reject(error)
  }
  if (verdict === true) return proceed(exchange, reply, done)
  Promise.resolve(verdict).then(
    (allowed) => allowed
      ? proceed(exchange, reply, done)
      : refuse(exchange, reply, 'The server\'s "allow" option keeps this call out of batches. Call it directly'),
    // An empty rejection would read as "go on".
    (error: Error | undefined) => done(error || new Error('The "allow" option failed without an error'))
  )
}

function proceed (exchange: Exchange, reply: FastifyReply, done: HookHandlerDoneFunction): void {
  // The batch may have given up during an earlier hook; then the handler need not start at all.
  if (exchange.settled) reply.hijack().raw.end()
  else done()
}

/** The reply is sent for the app's logs and hooks; the result does not depend on what they make of it. */
function refuse (exchange: Exchange, reply: FastifyReply, message: string): void {
  const { status, body } = exchange.refuse('NOT_ALLOWED', message)
  reply.code(status).type(JSON_TYPE).send(body)
}
