// The default dispatcher: each call is a request of light-my-request's. Its socket is a bare mock, which no code
// of the app may see. So `fastify.inject()` is used where the plugin's code is the first to meet the request.
// Elsewhere the plugin does what inject() does, and hands the request to `fastify.routing` once it is complete.
import type { IncomingMessage, ServerResponse } from 'node:http'
import type { FastifyInstance } from 'fastify'
import type { CallbackFunc, DispatchFunc, InjectOptions, Response } from 'light-my-request'
import { capture } from './capture.js'
import type { Exchange } from './exchange.js'
import { TICKET_HEADER, issueTicket, mark, withdrawTicket } from './mark.js'
import { closeWhenRead, completeRequest, rawHeadersOf, readPayload } from './members.js'

/** For a missing address or host. inject() would say 127.0.0.1 and localhost, which apps trust. */
const UNKNOWN = 'unknown'
const CAPTURED = new Error('The response is collected by its batch')

type Inject = (dispatch: DispatchFunc, options: InjectOptions, callback: CallbackFunc) => void

export function viaInject (app: FastifyInstance): (exchange: Exchange) => void {
  return (exchange) => {
    const ticket = issueTicket(exchange.call.target, (raw) => adopt(raw, exchange))
    exchange.whenAttached(takeOver)
    app.inject(optionsFor(exchange, { [TICKET_HEADER]: ticket }), (error, response) => {
      withdrawTicket(ticket)
      if (error === CAPTURED) return
      if (response) collect(response, exchange)
      else if (isClosedServer(error)) exchange.shuttingDown()
      else exchange.broken()
    })
  }
}

export function viaLightMyRequest (app: FastifyInstance): (exchange: Exchange) => void {
  // Loaded late, as Fastify does, because it is slow to load.
  const inject: Inject = require('light-my-request')
  return (exchange) => {
    inject((raw, response) => {
      adopt(raw as IncomingMessage, exchange)
      takeOver(response, exchange)
      exchange.attach(response)
      app.routing(raw as IncomingMessage, response)
    }, optionsFor(exchange, {}), () => {})
  }
}

/** The call's headers, body and connection follow in `adopt`, so a request that loses its mark has no credentials. */
function optionsFor ({ call, batch }: Exchange, headers: InjectOptions['headers']): InjectOptions {
  return {
    // Its types know only the standard methods.
    method: call.method as InjectOptions['method'],
    url: call.target,
    headers,
    authority: UNKNOWN,
    remoteAddress: batch.connection.remoteAddress ?? UNKNOWN,
    // Buffered, an endless response would never come back to be counted.
    payloadAsStream: true,
    validate: false
  }
}

/** Gives the request the call's own headers, body and connection, in place of light-my-request's. */
function adopt (raw: IncomingMessage, exchange: Exchange): void {
  raw.headers = exchange.call.headers
  raw.rawHeaders = rawHeadersOf(raw)
  raw.socket = exchange.socket.asSocket()
  raw._read = readAtOnce
  completeRequest(raw)
  raw.on('end', closeWhenRead)
  mark(raw, exchange)
}

/** light-my-request would give each body a turn of the event loop, and a DataLoader would make a query for each. */
function readAtOnce (this: IncomingMessage): void {
  // Stream helpers destroy a request that they stop reading. As in Node, that must not break its response.
  this.destroy = stayOpen
  // In place of readEverythingElse in https://github.com/fastify/light-my-request/blob/v6.8.4/lib/request.js
  readPayload.call(this)
}

function stayOpen (this: IncomingMessage): IncomingMessage {
  return this
}

function isClosedServer (error: NodeJS.ErrnoException | undefined): boolean {
  return error?.code === 'FST_ERR_REOPENED_CLOSE_SERVER'
}

/**
 * From here on, the response is collected as it is written, as on the routing path. That spares
 * inject()'s own result, whose getter keeps the whole request in memory until a full collection.
 */
function takeOver (response: ServerResponse, exchange: Exchange): void {
  const { socket } = response
  capture(response, exchange)
  // Ends the wait for the response, which would otherwise cost a new Error for each call:
  // https://github.com/fastify/light-my-request/blob/v6.8.4/lib/response.js
  socket?.emit('error', CAPTURED)
}

/** For the router's own responses, which meet no hook. */
function collect (response: Response, exchange: Exchange): void {
  exchange.head(response.statusCode, response.headers)
  const body = response.stream()
  body.on('data', (chunk: Buffer) => exchange.write(chunk))
  body.on('end', () => exchange.end())
  body.on('error', () => exchange.broken())
}
