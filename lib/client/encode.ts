// From a call to its sub-request.
import type { MultiplexSubRequest } from '../../types/wire.js'
import { LARGE_BODY_BYTES } from '../shared/http/limits.js'
import { isBodiless, isRequest, type Input } from './arguments.js'
import { because, type Call } from './call.js'
import type { Client } from './client.js'

const NOT_ASCII = /[\u0080-\uffff]/
const TOO_LARGE = because('body')

/** Reads the body. A call that has none, or a string, is ready at once. */
export function readBody (call: Call, input: Input): Promise<void> | undefined {
  const body = call.init.body ?? undefined
  if (typeof body === 'string') call.body = body
  else if (!isBodiless(call.request.method) && (body !== undefined || isRequest(input))) {
    return readBytes(call)
  }
}

async function readBytes (call: Call): Promise<void> {
  call.body = new Uint8Array(await call.request.arrayBuffer())
}

/** Gives the call its sub-request, or returns the reason why it gets none. */
export function encode (call: Call, { settings, capabilities, cache }: Client): string | undefined {
  const { request: { method }, url, headers, body = '' } = call
  const known = capabilities.reasonToGoDirect(call) ?? cache.reasonToGoDirect(call)
  if (known !== undefined) return known
  if (body.length > settings.maxBytes || (body.length >= LARGE_BODY_BYTES && !settings.isOrdered)) return TOO_LARGE
  // The server would give an untyped body a type, and with it another response.
  if (body.length > 0 && !headers['content-type']) return because('content-type')

  cache.addCondition(call)
  const sub: MultiplexSubRequest = { method, path: url.pathname + url.search, headers }
  if (body.length > 0) Object.assign(sub, typeof body === 'string' ? { body } : encodeBytes(body))
  const json = JSON.stringify(sub)
  const bytes = (NOT_ASCII.test(json) ? new TextEncoder().encode(json) : json).length + ','.length
  if (bytes >= settings.maxBytes) return TOO_LARGE
  call.encoded = json
  call.bytes = bytes
}

function encodeBytes (bytes: Uint8Array): Partial<MultiplexSubRequest> {
  try {
    return { body: new TextDecoder('utf-8', { fatal: true, ignoreBOM: true }).decode(bytes) }
  } catch {
    let binary = ''
    for (const byte of bytes) binary += String.fromCharCode(byte)
    return { body: btoa(binary), bodyEncoding: 'base64' }
  }
}
