// Who answers an error of the batch's own request.
import type { FastifyInstance, RouteOptions } from 'fastify'
import type { Dialect } from '../formats/format.js'
import { errorJson } from '../../shared/batch/errors.js'
import { JSON_TYPE } from '../../shared/http/media-types.js'
import { RequestSnapshot } from './request-snapshot.js'

type ErrorHandler = NonNullable<RouteOptions['errorHandler']>

const OWN_ERROR_CODE = /^FST_(MULTIPLEX|ERR_CTP)_/

/** For the route. `own` is from `routeOptions`. What it throws again goes to the app's handler. */
export function routeErrorHandler ({ encodeError }: Dialect, own?: ErrorHandler): ErrorHandler {
  return function (error, request, reply) {
    if (RequestSnapshot.of(request).batchReply?.recover() === true) return
    // By this code a client knows that nothing ran, so no handler may mask it.
    const isBusy = error.code === 'FST_MULTIPLEX_BUSY'
    if (isBusy) reply.header('retry-after', '1')
    else if (own !== undefined) return own.call(this, error, request, reply)
    else if (encodeError === undefined || !OWN_ERROR_CODE.test(error.code)) throw error
    reply.code(Number(error.statusCode)).type(JSON_TYPE).send((encodeError ?? errorJson)(error))
  }
}

/** Fastify gives a route the error handler of the time when it was added, and apps set theirs after this plugin. */
export function followAppErrorHandler (scope: FastifyInstance): void {
  const app: FastifyInstance = Object.getPrototypeOf(scope)
  // See https://github.com/fastify/fastify/blob/v5.12.10/lib/context.js
  const atFirst = app.errorHandler
  scope.setErrorHandler((error, request, reply) => {
    if (app.errorHandler === atFirst) throw error
    return app.errorHandler(error, request, reply)
  })
}
