// Members of Node's request and response that need a parser or a socket, and that a call has all the same.
import { IncomingMessage, type ServerResponse } from 'node:http'
import { exchangeOf } from './mark.js'

/** Made on demand, because few routes read it. */
export const HEADERS_DISTINCT: PropertyDescriptor = {
  configurable: true,
  get (this: IncomingMessage) {
    const distinct: Record<string, unknown> = Object.create(null)
    for (const [name, value] of Object.entries(this.headers)) distinct[name] = [value].flat()
    return distinct
  }
}

/** Adds what light-my-request's own class lacks. */
export function completeRequest (raw: IncomingMessage): void {
  raw.complete = true
  raw.setTimeout = IncomingMessage.prototype.setTimeout
  raw.trailers = {}
  raw.trailersDistinct = {}
  raw.rawTrailers = []
  Object.defineProperty(raw, 'headersDistinct', HEADERS_DISTINCT)
}

export function rawHeadersOf ({ headers }: IncomingMessage): string[] {
  const list: string[] = []
  for (const name in headers) {
    const value = headers[name]
    if (Array.isArray(value)) list.push(...value.flatMap((one) => [name, one]))
    else list.push(name, String(value))
  }
  return list
}

/** Takes the place of `_read`. The body is there at once, so the handlers of a batch start in the same turn. */
export function readPayload (this: IncomingMessage): void {
  const payload = exchangeOf(this)?.call.payload
  if (payload !== undefined) this.push(payload)
  this.push(null)
}

/** Node closes a request once its body has been read. */
export function closeWhenRead (this: IncomingMessage): void {
  process.nextTick(() => exchangeOf(this)?.bodyWasRead())
}

/** A result has no place for a 1xx response, and a client may ignore one (RFC 9110 §15.2). */
export function dropInterimResponses (response: ServerResponse): void {
  response.writeContinue = callBack
  response.writeProcessing = callBack
  response.writeEarlyHints = callBack
}

function callBack (...args: unknown[]): void {
  const callback = args.at(-1)
  if (typeof callback === 'function') process.nextTick(callback)
}
