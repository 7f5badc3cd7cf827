// A batch route, set apart from the app's parsers, validators and serialisers.
import type { Readable } from 'node:stream'
import type { FastifyInstance, FastifyReply, FastifyRequest, onSendHookHandler, preParsingHookHandler } from 'fastify'
import type { MultiplexRouteOptions } from '../../../types/options.js'
import { hasHandlerTimeout } from '../dispatch/fastify.js'
import type { Dialect } from '../formats/format.js'
import { formatFor } from '../formats/read.js'
import { errorJson } from '../../shared/batch/errors.js'
import { NOT_RUN_HEADER } from '../../shared/http/header-names.js'
import { RequestSnapshot } from './request-snapshot.js'
import { handleBatch } from './batch.js'
import { routeErrorHandler } from './errors.js'
import type { PluginContext, RouteContext } from './plugin-context.js'
import { Lifetime } from './lifetime.js'
import { MAX_TIMEOUT } from './option-rules.js'

/** Fits every request hook, because Fastify passes each its `done` last. */
type Hook = (request: FastifyRequest, reply: FastifyReply, ...rest: unknown[]) => void

/** Call it on the plugin's own scope, which keeps this parser from the app's routes. */
export function addBatchParser ({ app, settings }: PluginContext): void {
  app.removeAllContentTypeParsers()
  // A type that the route has no format for is refused before this.
  app.addContentTypeParser<Buffer>('*', { parseAs: 'buffer' }, (request, bytes, done) => {
    const snapshot = RequestSnapshot.of(request)
    const parse = (): unknown => {
      const parsed = snapshot.format.parse(bytes, String(request.headers['content-type']), settings.requestsCeiling)
      snapshot.keep(parsed, bytes.length)
      return snapshot.copyForHooks(request)
    }
    // Not async: Node closes the request a tick after its body, and the app's hooks must be in time to hear that.
    let body: unknown
    try {
      const waiting = snapshot.lifetime?.lease.admit(bytes)
      if (waiting !== undefined) return waiting.then(parse)
      body = parse()
    } catch (error) {
      return done(error as Error)
    }
    done(null, body)
  })
}

/** Call it on the plugin's own scope, where this hook runs after those by which other plugins change a route. */
export function addFinalOnSend (app: FastifyInstance): void {
  app.addHook('onRoute', (route) => {
    const createLogger = route.childLoggerFactory ?? app.childLoggerFactory
    // childLoggerFactory runs before onRequest, so it is used to snapshot the headers:
    // https://github.com/fastify/fastify/blob/v5.12.10/lib/route.js
    route.childLoggerFactory = function (logger, bindings, options, raw) {
      RequestSnapshot.note(raw, app)
      return createLogger.call(this, logger, bindings, options, raw)
    }
    const last: onSendHookHandler = (request, _reply, payload, done) =>
      done(null, RequestSnapshot.of(request).batchReply?.afterAllHooks(payload))
    route.onSend = [route.onSend as onSendHookHandler[], last].flat()
  })
}

export function addBatchRoute (shared: PluginContext, url: string, dialect: Dialect): void {
  const { app, features, settings: { routeOptions, bodyLimit, requestsCeiling, transaction, headerRule } } = shared
  const context: RouteContext = { ...shared, calling: { ...shared.calling, maySet: headerRule(dialect.moreHeaders) } }
  // Not async: if an earlier hook listens to the body, that starts to flow in the next tick.
  const prepareToRead: preParsingHookHandler = (request, reply, payload, done) => {
    const snapshot = RequestSnapshot.of(request)
    snapshot.format = formatFor(dialect, request.headers['content-type'])
    snapshot.lifetime = new Lifetime(features.createLease(), reply)
    const waiting = snapshot.lifetime.lease.waitToRead(request.headers, bodyLimit)
    if (waiting === undefined) done()
    else holdBody(payload, waiting).then(() => done(), done)
  }
  const validate = hook((request) => {
    const { format, body } = RequestSnapshot.of(request)
    format.check(body, requestsCeiling)
  })

  app.route({
    ...withOwnArrays(routeOptions),
    errorHandler: routeErrorHandler(dialect, routeOptions.errorHandler),
    method: 'POST',
    url,
    bodyLimit,
    // The batch has its own deadline, which keeps finished results. The server's applies to each sub-request.
    ...hasHandlerTimeout(app) && { handlerTimeout: MAX_TIMEOUT },
    // These are JSON schemas already, which a Swagger transform for zod would choke on.
    config: { ...{ swaggerTransform: false }, ...routeOptions.config, multiplex: false, multiplexBatch: true },
    // The schemas are for API docs. `validate` checks the items that will run, not the hooks' copy of them.
    schema: { ...dialect.schemaFor(requestsCeiling, transaction !== undefined), ...routeOptions.schema },
    // Fastify skips a part that has no validator, and then does not read the body, which would copy it.
    validatorCompiler: () => undefined as never,
    serializerCompiler: () => serializeRefusal,
    onRequest: trackChanges(routeOptions.onRequest),
    preParsing: [...trackChanges(routeOptions.preParsing), prepareToRead],
    preValidation: [...trackChanges(routeOptions.preValidation), validate],
    preHandler: trackChanges(routeOptions.preHandler),
    onSend: [addReplyHeaders(dialect), routeOptions.onSend ?? [], afterAppHooks, features.onSend].flat(),
    handler: (_request, reply) => handleBatch(context, reply)
  })
}

/** A body that flows to a listener of the app's would be gone when Fastify comes to read it. */
function holdBody (body: Readable, waiting: Promise<void>): Promise<void> {
  if (body.readableFlowing !== true) return waiting
  body.pause()
  return waiting.finally(() => body.resume())
}

/** Other plugins add their hooks to these arrays, and two routes must not share them. */
function withOwnArrays (options: MultiplexRouteOptions): MultiplexRouteOptions {
  const entries = Object.entries(options).map(([name, value]) => [name, Array.isArray(value) ? [...value] : value])
  return Object.fromEntries(entries)
}

/** Wraps hooks from `routeOptions`, so that what they change reaches the calls. */
function trackChanges<Given> (given: Given | Given[] | undefined): Array<Given | Hook> {
  if (given === undefined) return []
  return [
    hook((request) => RequestSnapshot.of(request).beforeOwnHooks(request)),
    ...Array.isArray(given) ? given : [given],
    hook((request) => RequestSnapshot.of(request).afterOwnHooks(request))
  ]
}

/** Fastify catches what a hook throws. */
function hook (act: (request: FastifyRequest) => void): Hook {
  return (request, _reply, ...rest) => {
    const done = rest.at(-1) as () => void
    act(request)
    done()
  }
}

const afterAppHooks: onSendHookHandler = (request, reply, payload, done) => {
  const { batchReply } = RequestSnapshot.of(request)
  if (batchReply !== undefined) batchReply.afterAppHooks(payload)
  // By this, a client tells the app's own refusal from a proxy's error page, and may retry its writes.
  else if (reply.statusCode >= 300) reply.header(NOT_RUN_HEADER, 'true')
  done()
}

function addReplyHeaders ({ replyHeaders }: Dialect): onSendHookHandler[] {
  if (replyHeaders === undefined) return []
  return [(request, reply, _payload, done) => {
    reply.headers(replyHeaders(request.headers))
    done()
  }]
}

/** Fastify hands over either an error, or whatever the app's error handler made of it. */
function serializeRefusal (data: unknown): string {
  return data instanceof Error ? errorJson(data) : JSON.stringify(data)
}
