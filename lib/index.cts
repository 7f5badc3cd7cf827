// What `require` gets: the same function as `import`.
import type * as types from '../types/index.js'
import { fastifyMultiplex as plugin } from './server/plugin/register.js'

// fastify-plugin gives the function these two properties.
const fastifyMultiplex = plugin as typeof plugin & Record<'default' | 'fastifyMultiplex', typeof plugin>

// eslint-disable-next-line @typescript-eslint/no-redeclare -- merges the types into the one export
declare namespace fastifyMultiplex {
  export type ElementSource = types.ElementSource
  export type ListSource = types.ListSource
  export type MultiplexAroundCall = types.MultiplexAroundCall
  export type MultiplexCall = types.MultiplexCall
  export type MultiplexCallOutcome = types.MultiplexCallOutcome
  export type MultiplexContext = types.MultiplexContext
  export type MultiplexFrame = types.MultiplexFrame
  export type MultiplexOnResult = types.MultiplexOnResult
  export type MultiplexOptions = types.MultiplexOptions
  export type MultiplexResult = types.MultiplexResult
  export type MultiplexRouteOptions = types.MultiplexRouteOptions
  export type MultiplexStreamedResult = types.MultiplexStreamedResult
  export type MultiplexStreamEnd = types.MultiplexStreamEnd
  export type MultiplexSubRequest = types.MultiplexSubRequest
  export type MultiplexTransactionRunner = types.MultiplexTransactionRunner
  export type OnError = types.OnError
  export type Order = types.Order
  export type QueryValue = types.QueryValue
  export type RefOptions = types.RefOptions
  export type RefSource = types.RefSource
  export type RefTarget = types.RefTarget
  export type ResultErrorCode = types.ResultErrorCode
}

export = fastifyMultiplex
