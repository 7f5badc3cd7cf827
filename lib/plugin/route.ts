// A batch route, set apart from the app's parsers, validators and serialisers.
import type { FastifyInstance, FastifyRequest, RouteOptions } from 'fastify'
import type { MultiplexRouteOptions } from '../../types/options.js'
import { answerBatch } from './answer.js'
import { Arrival } from './arrival.js'
import { sendCookies } from './batch-cookies.js'
import { withholdUncheckedAnswer } from './cross-origin.js'
import { errorJson } from '../model/errors.js'
import type { Format } from '../formats/format.js'
import { checkMediaType, decodeText, parseJson } from '../formats/read.js'
import type { Host } from './host.js'
import { JSON_TYPE } from '../model/media-types.js'
import { MAX_TIMEOUT } from './option-rules.js'

/** Fits every request hook, because Fastify passes each its `done` last. */
type Hook = (request: FastifyRequest, ...rest: unknown[]) => void

const OWN_ERROR_CODE = /^FST_(MULTIPLEX|ERR_CTP)_/

/** Call it on the plugin's own scope, which keeps this parser from the app's routes. */
export function addBatchParser (scope: FastifyInstance): void {
  scope.removeAllContentTypeParsers()
  scope.addContentTypeParser<Buffer>('application/json', { parseAs: 'buffer' }, (request, bytes, done) => {
    attempt(done, () => {
      const arrival = Arrival.of(request)
      arrival.bytes = bytes.length
      arrival.text = decodeText(bytes)
      return arrival.keepBody(parseJson(arrival.text))
    })
  })
}

export function addBatchRoute (host: Host, url: string, format: Format): void {
  const { app, settings: { routeOptions, bodyLimit, maxRequests } } = host
  const createLogger = routeOptions.childLoggerFactory ?? app.childLoggerFactory
  const validate = hook((request) => format.check(Arrival.of(request).body, request.query, maxRequests))

  app.route({
    ...format.encodeError && { errorHandler: errorHandler(format.encodeError) },
    ...withOwnArrays(routeOptions),
    method: 'POST',
    url,
    bodyLimit,
    // The batch has its own deadline, which keeps finished results. The server's applies to each sub-request.
    ...Reflect.get(app.initialConfig, 'handlerTimeout') && { handlerTimeout: MAX_TIMEOUT },
    // These are JSON schemas already, which a Swagger transform for zod would choke on.
    config: { ...{ swaggerTransform: false }, ...routeOptions.config, multiplex: false },
    // The schemas are for API docs. `validate` checks the items that will run, not the hooks' copy of them.
    schema: { ...format.schema, ...routeOptions.schema },
    validatorCompiler: () => () => true,
    serializerCompiler: () => serializeRefusal,
    // The one thing that a route can do before the app's own hooks.
    childLoggerFactory (logger, bindings, options, raw) {
      Arrival.note(raw, app)
      return createLogger.call(this, logger, bindings, options, raw)
    },
    onRequest: counted(routeOptions.onRequest),
    preParsing: [...counted(routeOptions.preParsing), hook(checkMediaType)],
    preValidation: [...counted(routeOptions.preValidation), validate],
    preHandler: counted(routeOptions.preHandler),
    onSend: [routeOptions.onSend ?? [], sendCookies, withholdUncheckedAnswer].flat(),
    handler: (request, reply) => answerBatch(host, format, request, reply)
  })
}

/** Other plugins add their hooks to these arrays, and two routes must not share them. */
function withOwnArrays (options: MultiplexRouteOptions): MultiplexRouteOptions {
  const entries = Object.entries(options).map(([name, value]) => [name, Array.isArray(value) ? [...value] : value])
  return Object.fromEntries(entries)
}

/** Wraps hooks from `routeOptions`, so that what they change reaches the calls. */
function counted<Given> (given: Given | Given[] | undefined): Array<Given | Hook> {
  if (given === undefined) return []
  return [
    hook((request) => Arrival.of(request).beforeOwnHooks(request)),
    ...Array.isArray(given) ? given : [given],
    hook((request) => Arrival.of(request).afterOwnHooks(request))
  ]
}

function hook (act: (request: FastifyRequest) => void): Hook {
  return (request, ...rest) => attempt(rest.at(-1) as () => void, () => act(request))
}

/** `done` runs the rest of the request, so it must not be called inside the `try`. */
function attempt (done: (error: Error | null, value?: unknown) => void, act: () => unknown): void {
  let value: unknown
  try {
    value = act()
  } catch (error) {
    return done(error as Error)
  }
  done(null, value)
}

/** Fastify hands over either an error, or whatever the app's error handler made of it. */
function serializeRefusal (data: unknown): string {
  return data instanceof Error ? errorJson(data) : JSON.stringify(data)
}

/** Words the errors about the batch itself. Any other, such as a failed login, is for the app's handler. */
function errorHandler (encode: NonNullable<Format['encodeError']>): RouteOptions['errorHandler'] {
  return (error, _request, reply) => {
    if (!OWN_ERROR_CODE.test(error.code)) throw error
    reply.code(Number(error.statusCode)).type(JSON_TYPE).send(encode(error))
  }
}
