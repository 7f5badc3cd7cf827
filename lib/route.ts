// A batch route, set apart from the app's parsers, validators and serialisers.
import type { FastifyError, FastifyInstance, FastifyRequest, RouteOptions } from 'fastify'
import { answerBatch, type Received } from './answer.js'
import { sendCookies } from './batch-cookies.js'
import type { Host } from './dispatch/caller.js'
import { errorJson } from './errors.js'
import type { Format } from './formats/format.js'
import { checkMediaType, decodeText, parseJson } from './formats/read.js'
import { restoreDigits } from './json.js'
import { MAX_TIMEOUT } from './options.js'
import { JSON_TYPE } from './sub-request.js'

const kSource = Symbol('fastify-multiplex.source')
type BatchRequest = FastifyRequest & { [kSource]?: { text: string, bytes: number } }

/** Call it on the plugin's own scope, which keeps this parser from the app's routes. */
export function addBatchParser (scope: FastifyInstance): void {
  scope.removeAllContentTypeParsers()
  scope.addContentTypeParser<Buffer>('application/json', { parseAs: 'buffer' }, (request: BatchRequest, bytes, done) => {
    let body: unknown
    try {
      const text = decodeText(bytes)
      request[kSource] = { text, bytes: bytes.length }
      body = parseJson(text)
    } catch (error) {
      return done(error as Error)
    }
    done(null, body)
  })
}

export function addBatchRoute (host: Host, url: string, format: Format): void {
  const { app, settings: { routeOptions, bodyLimit, maxRequests } } = host
  // Other plugins add their hooks to these arrays, and two routes must not share them.
  const own = Object.fromEntries(Object.entries(routeOptions).map(([name, value]) => [name, Array.isArray(value) ? [...value] : value]))
  app.route({
    ...format.encodeError && { errorHandler: errorHandler(format.encodeError) },
    ...own,
    method: 'POST',
    url,
    bodyLimit,
    // The batch has its own deadline, which keeps finished results. The server's applies to each sub-request.
    ...'handlerTimeout' in app.initialConfig && app.initialConfig.handlerTimeout ? { handlerTimeout: MAX_TIMEOUT } : {},
    // These are JSON schemas already, which a Swagger transform for zod would choke on.
    config: { ...{ swaggerTransform: false }, ...routeOptions.config, multiplex: false },
    schema: { ...format.schema, ...routeOptions.schema },
    validatorCompiler: ({ httpPart }) => (data) => {
      try {
        format.check(httpPart, data, maxRequests)
        return true
      } catch (error) {
        return { error: error as Error }
      }
    },
    serializerCompiler: () => serializeRefusal,
    preParsing: [routeOptions.preParsing ?? [], refuseOtherMediaTypes].flat(),
    onSend: [routeOptions.onSend ?? [], sendCookies].flat(),
    handler: (request, reply) => answerBatch(host, format, received(request), request, reply)
  })
}

const refuseOtherMediaTypes: RouteOptions['preParsing'] & object = (request, _reply, _payload, done) => done(checkMediaType(request))

/** Exact numbers go in only now, so that validation and the app's hooks see plain JSON. */
function received (request: BatchRequest): Received {
  const { text, bytes } = request[kSource] as { text: string, bytes: number }
  return { body: restoreDigits(request.body, text), bytes }
}

/** Fastify hands over either an error, or whatever the app's error handler made of it. */
function serializeRefusal (data: unknown): string {
  return data instanceof Error ? errorJson(data as FastifyError) : JSON.stringify(data)
}

/** Words the errors about the batch itself. Any other, such as a failed login, is for the app's handler. */
function errorHandler (encode: NonNullable<Format['encodeError']>): RouteOptions['errorHandler'] {
  return (error, _request, reply) => {
    if (!/^FST_(MULTIPLEX|ERR_CTP)_/.test(error.code)) throw error
    reply.code(Number(error.statusCode)).type(JSON_TYPE).send(encode(error))
  }
}
