import type { IncomingMessage, ServerResponse } from 'node:http'
import type { Socket } from 'node:net'
import type { InjectOptions, Response } from 'light-my-request'
import { destroy, end, write, writeHead } from './capture.js'
import type { Exchange } from './exchange.js'
import { TICKET_HEADER, isOriginal, issueTicket, kExchange, revokeTicket } from './mark.js'
import { returnThis } from './socket.js'

/** Stands in until the ticket is redeemed. inject() would say 127.0.0.1 and localhost, which apps trust. */
const UNKNOWN = 'unknown'
const CAPTURED = new Error('The response is collected by its batch')

export function viaInject (exchange: Exchange): void {
  const { caller, call: { sub, target, headers, payload } } = exchange
  const ticket = issueTicket(exchange, adopt)
  const options: InjectOptions = {
    method: sub.method as InjectOptions['method'],
    url: target,
    // An undefined user agent keeps inject() from making one up.
    headers: { 'user-agent': undefined, ...headers, [TICKET_HEADER]: ticket },
    payload,
    authority: UNKNOWN,
    remoteAddress: caller.connection.remoteAddress ?? UNKNOWN,
    // Buffered, an endless response would never come back to be counted.
    payloadAsStream: true,
    validate: false
  }

  exchange.onAttach = capture
  try {
    caller.app.inject(options, (error, response) => {
      revokeTicket(ticket)
      if (response) collect(response, exchange)
      else if ((error as NodeJS.ErrnoException).code === 'FST_ERR_REOPENED_CLOSE_SERVER') exchange.shuttingDown()
      else if (error !== CAPTURED) exchange.broken()
    })
  } catch (error) {
    revokeTicket(ticket)
    throw error
  }
}

/** Takes the ticket and inject()'s inventions off the request, and gives it the real connection's facts. */
function adopt (raw: IncomingMessage, exchange: Exchange): void {
  const { headers } = exchange.call
  removeHeader(raw, TICKET_HEADER)
  if (headers['user-agent'] === undefined) removeHeader(raw, 'user-agent')
  if (headers.host === undefined) removeHeader(raw, 'host')
  raw.socket = exchange.socket as unknown as Socket
  raw.complete = true
  raw.setTimeout = returnThis
}

function removeHeader (raw: IncomingMessage, name: string): void {
  delete raw.headers[name]
  raw.rawHeaders.splice(raw.rawHeaders.findLastIndex((entry, index) => index % 2 === 0 && entry === name), 2)
}

/**
 * From the guard on, the response is collected as it is written, as on the routing path. That spares
 * inject()'s own result, whose getter keeps the whole request in memory until a full collection.
 */
function capture (response: ServerResponse, exchange: Exchange): void {
  response.setTimeout = returnThis
  const isWrapped = Object.hasOwn(response, 'writeHead') || Object.hasOwn(response, 'write') || Object.hasOwn(response, 'end')
  const socket = response.socket as Socket
  if (isWrapped || response.headersSent || !isOriginal(response.req, exchange)) {
    socket.on('close', () => exchange.broken())
    return
  }
  Object.assign(response, { [kExchange]: exchange, socket: exchange.socket, writeHead, write, end, destroy })
  // Ends inject()'s wait for the response, which would otherwise cost a new Error for each call.
  socket.emit('error', CAPTURED)
}

/** For a response that something older than the guard has begun, or has wrapped. */
function collect (response: Response, exchange: Exchange): void {
  const raw: ServerResponse = response.raw.res
  const body = response.stream()
  exchange.attach(raw)
  exchange.head(response.statusCode, response.headers)
  // Most responses are whole by now, and need none of the stream's events.
  if (raw.writableEnded) return exchange.end(body.read() ?? '')

  body.on('error', () => exchange.broken())
  body.on('end', () => exchange.end())
  body.on('data', (chunk: Buffer) => {
    if (exchange.write(chunk)) return
    body.pause()
    setImmediate(() => body.resume())
  })
}
