// The default dispatcher: each call goes through `fastify.inject()`.
import type { IncomingMessage, ServerResponse } from 'node:http'
import type { FastifyInstance } from 'fastify'
import type { InjectOptions, Response } from 'light-my-request'
import { capture } from './capture.js'
import type { Exchange } from './exchange.js'
import { isOriginal, markedAddress } from './mark.js'
import { completeRequest } from './members.js'

/** For a missing address or host. inject() would say 127.0.0.1 and localhost, which apps trust. */
const UNKNOWN = 'unknown'
const WRITING_METHODS = ['writeHead', 'write', 'end']
const CAPTURED = new Error('The response is collected by its batch')

export function viaInject (app: FastifyInstance, idHeader: string): (exchange: Exchange) => void {
  /** Takes inject()'s inventions off the request, and gives it the real connection's facts. */
  function adopt (raw: IncomingMessage, exchange: Exchange): void {
    const { headers } = exchange.call
    if (headers['user-agent'] === undefined) removeHeader(raw, 'user-agent')
    if (headers.host === undefined) removeHeader(raw, 'host')
    if (idHeader !== '' && headers[idHeader] !== undefined) {
      raw.headers[idHeader] ??= headers[idHeader]
      raw.rawHeaders.push(idHeader, String(headers[idHeader]))
    }
    raw.socket = exchange.socket.asSocket()
    completeRequest(raw)
  }

  return (exchange) => {
    const { method, target, headers, payload } = exchange.call
    const address = markedAddress(exchange.batch.connection.remoteAddress ?? UNKNOWN, exchange, adopt)
    const options = {
      method,
      url: target,
      headers: headersToInject(headers, idHeader),
      payload,
      authority: UNKNOWN,
      remoteAddress: address,
      // Buffered, an endless response would never come back to be counted.
      payloadAsStream: true,
      validate: false
    }
    exchange.onAttach = takeOver
    // inject()'s types know only the standard methods, and only a plain string as the address.
    app.inject(options as unknown as InjectOptions, (error, response) => {
      if (error === CAPTURED) return
      if (response) collect(response, exchange)
      else if (isClosedServer(error)) exchange.shuttingDown()
      else exchange.broken()
    })
  }
}

function headersToInject (headers: InjectOptions['headers'] & object, idHeader: string): InjectOptions['headers'] {
  if (headers['user-agent'] !== undefined && (idHeader === '' || headers[idHeader] === undefined)) return headers
  // An undefined user agent keeps inject() from making one up. The id header waits for `adopt`:
  // with it, Fastify would skip genReqId, which is where the mark is redeemed before any hook runs.
  const { [idHeader]: id, ...others } = headers
  return { 'user-agent': undefined, ...others }
}

function isClosedServer (error: NodeJS.ErrnoException | undefined): boolean {
  return error?.code === 'FST_ERR_REOPENED_CLOSE_SERVER'
}

function removeHeader (raw: IncomingMessage, name: string): void {
  delete raw.headers[name]
  const at = raw.rawHeaders.findIndex((entry, index) => index % 2 === 0 && entry === name)
  if (at !== -1) raw.rawHeaders.splice(at, 2)
}

/**
 * From the guard on, the response is collected as it is written, as on the routing path. That spares
 * inject()'s own result, whose getter keeps the whole request in memory until a full collection.
 */
function takeOver (response: ServerResponse, exchange: Exchange): void {
  const { socket } = response
  const isWrapped = WRITING_METHODS.some((name) => Object.hasOwn(response, name))
  if (isWrapped || response.headersSent || !isOriginal(response.req, exchange)) {
    socket?.on('close', () => exchange.broken())
    return
  }
  capture(response, exchange)
  // Ends inject()'s wait for the response, which would otherwise cost a new Error for each call.
  socket?.emit('error', CAPTURED)
}

/** For a response that something older than the guard has begun, or has wrapped. */
function collect (response: Response, exchange: Exchange): void {
  const body = response.stream()
  exchange.attach(response.raw.res)
  exchange.head(response.statusCode, response.headers)
  body.on('error', () => exchange.broken())
  body.on('end', () => exchange.end())
  body.on('data', (chunk: Buffer) => {
    if (exchange.write(chunk)) return
    body.pause()
    setImmediate(() => body.resume())
  })
}
