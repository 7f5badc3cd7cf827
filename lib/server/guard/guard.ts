// Meets each sub-request inside the app, after the router has chosen its route, and keeps it from the routes
// that are not for batches. It judges that route, never the spelling of the path.
import type { FastifyInstance, FastifyReply, FastifyRequest, HookHandlerDoneFunction } from 'fastify'
import { JSON_TYPE } from '../../shared/http/media-types.js'
import { failure, type Result } from '../../shared/batch/result.js'
import { createContext } from './context.js'
import type { Exchange } from '../dispatch/exchange.js'
import { linkNewLoggers, linkRequest } from './logging.js'
import { exchangeOf, hasLostTicket } from '../dispatch/mark.js'

const EXCLUDED = 'This route cannot be called inside a batch, and neither can a batch route. Call it directly'
const DISALLOWED = 'The server does not allow this call in a batch. Call it directly'
const UNMARKED = 'The server has lost the headers of this call in a wrapper of inject(). Call it directly'

/** Why a call may not pass, or `undefined` when it may. */
type Objection = string | undefined

/** Call it once for a server. The guard goes on the root instance, because sub-requests reach every scope. */
export function installGuard (root: FastifyInstance): void {
  root.decorateRequest('multiplex', {
    getter (this: FastifyRequest) {
      return exchangeOf(this.raw)?.context(createContext) ?? null
    }
  })
  linkNewLoggers(root)
  root.addHook('onRequest', guardMultiplex)
  root.addHook('preHandler', noteUnroutedWrite)
  root.addHook('onSend', guardEarlyResponse)
  root.addHook('onError', (request, _reply, error, done) => {
    exchangeOf(request.raw)?.handler?.threw(error)
    done()
  })
}

export function guardMultiplex (request: FastifyRequest, reply: FastifyReply, done: HookHandlerDoneFunction): void {
  const exchange = exchangeOf(request.raw)
  if (exchange === undefined) return hasLostTicket(request.raw) ? send(reply, failure('NOT_ALLOWED', UNMARKED)) : done()
  exchange.enter(request, reply)
  linkRequest(exchange, request, reply)
  if (exchange.call.purpose === 'probe') {
    reply.type(JSON_TYPE).send('[]')
    return
  }

  const objection = judge(exchange, request)
  if (objection instanceof Promise) {
    // An empty rejection would read as "go on".
    const fail = (error?: Error): void => done(error || new Error('The "allow" option failed without an error'))
    objection.then((found) => conclude(exchange, found, reply, done), fail)
  } else {
    conclude(exchange, objection, reply, done)
  }
}

function conclude (exchange: Exchange, objection: Objection, reply: FastifyReply, done: HookHandlerDoneFunction): void {
  if (objection !== undefined) {
    // The reply is sent for the app's logs and hooks; the result does not depend on what they make of it.
    send(reply, refuse(exchange, objection))
  } else if (exchange.isSettled) {
    // The batch gave up during an earlier hook, so the handler need not start at all.
    reply.hijack().raw.end()
  } else {
    done()
  }
}

function send (reply: FastifyReply, { status, body }: Result): void {
  reply.code(status).type(JSON_TYPE).send(body)
}

function noteUnroutedWrite (request: FastifyRequest, _reply: FastifyReply, done: HookHandlerDoneFunction): void {
  if (request.is404) exchangeOf(request.raw)?.reachedNotFoundHandler()
  done()
}

/** A hook that was registered before the plugin, such as a cache, can respond before the guard runs. */
function guardEarlyResponse (request: FastifyRequest, reply: FastifyReply, _payload: unknown, done: () => void): void {
  const exchange = exchangeOf(request.raw)
  if (exchange === undefined || exchange.hasEntered || exchange.call.purpose !== 'call') return done()
  exchange.enter(request, reply)
  const goOn = (objection: Objection): void => {
    if (objection !== undefined) refuse(exchange, objection)
    done()
  }
  const objection = judge(exchange, request)
  if (objection instanceof Promise) objection.then(goOn, () => goOn(DISALLOWED))
  else goOn(objection)
}

function judge ({ call, batch: { allow } }: Exchange, request: FastifyRequest): Objection | Promise<Objection> {
  const { config } = request.routeOptions
  if (call.purpose === 'call') call.sub.route = config
  if (config.multiplex === false) return EXCLUDED
  if (allow === undefined) return undefined

  let asked = request
  if (call.purpose === 'preflight') {
    // A route for several methods may run its handler on a preflight, so it is judged as the call would be.
    if (!Array.isArray(config.method)) return undefined
    asked = Object.create(request, { method: { value: call.sub.method } })
  }
  try {
    const verdict = allow(asked)
    return verdict === true ? undefined : Promise.resolve(verdict).then((allowed) => allowed ? undefined : DISALLOWED)
  } catch (error) {
    return Promise.reject(error)
  }
}

function refuse (exchange: Exchange, objection: string): Result {
  const result = failure('NOT_ALLOWED', objection)
  exchange.refuse(result)
  return result
}
