// From a Request to a sub-request, where a batch can stand in for it.
import type { MultiplexSubRequest } from '../../types/wire.js'
import { isCredential, isPerCall, isPinned } from '../model/header-names.js'
import { isBodiless, type Config } from './call.js'

/** What calls must agree on to share a batch. */
export interface Envelope {
  headers: Record<string, string>
  credentials: RequestCredentials
  mode: RequestMode
}

export function canBatch (request: Request, body: unknown, config: Config): boolean {
  return new URL(request.url).origin === config.endpoint.origin &&
    !request.keepalive && !request.integrity && request.mode !== 'no-cors' &&
    // These ask for the browser's cache, for a referrer of their own, or for an opaque redirect.
    !/^(force|only)/.test(request.cache) && request.referrer === 'about:client' && !request.referrerPolicy &&
    !(config.inBrowser && request.redirect === 'manual') &&
    !/text\/event-stream/i.test(request.headers.get('accept') ?? '') &&
    // The plain cases are known without a copy of the body.
    !(body instanceof ReadableStream) && !(body instanceof Blob && body.size > config.maxBytes) &&
    !hasStreamedBody(request) && config.shouldBatch(request)
}

/** Nothing tells a Request's stream from its bytes, except that no-cors mode refuses a stream. */
function hasStreamedBody (request: Request): boolean {
  if (isBodiless(request)) return false
  const copy = request.clone()
  try {
    return !new Request(copy, { method: 'POST', mode: 'no-cors' })
  } catch {
    // Or the copy would gather the whole stream.
    copy.body?.cancel().catch(() => {})
    return true
  }
}

/** Parts the headers between the batch and the sub-request. `undefined` when one would reach neither. */
export function splitHeaders (request: Request, { allowHeaders }: Config): [Envelope, Record<string, string>] | undefined {
  const shared: Record<string, string> = {}
  // What fetch itself would add.
  const own: Record<string, string> = { accept: '*/*' }
  if (request.cache !== 'default') own['cache-control'] = request.cache === 'no-cache' ? 'max-age=0' : 'no-cache'

  for (const [name, value] of request.headers) {
    const allowed = allowHeaders === '*' || allowHeaders.some((other) => other.toLowerCase() === name)
    if (isPerCall(name) || (allowed && !isCredential(name) && !isPinned(name))) own[name] = value
    else if (!name.startsWith('content-')) shared[name] = value
    else if (name !== 'content-length') return undefined
  }
  return [{ headers: shared, credentials: request.credentials, mode: request.mode }, own]
}

/** The sub-request as JSON, or `undefined` when its body has to go direct. */
export async function encode (request: Request, headers: Record<string, string>, maxBytes: number): Promise<string | undefined> {
  const { pathname, search } = new URL(request.url)
  const sub: MultiplexSubRequest = { method: request.method, path: pathname + search, headers }
  const blob = isBodiless(request) ? undefined : await request.clone().blob()
  if (blob?.size) {
    // The server would give an untyped body a type, and with it another answer.
    if (blob.size > maxBytes || !headers['content-type']) return undefined
    const bytes = new Uint8Array(await blob.arrayBuffer())
    try {
      sub.body = new TextDecoder('utf-8', { fatal: true, ignoreBOM: true }).decode(bytes)
    } catch {
      let binary = ''
      // In slices, because a call takes only so many arguments.
      for (let at = 0; at < bytes.length; at += 8192) binary += String.fromCharCode(...bytes.subarray(at, at + 8192))
      sub.body = btoa(binary)
      sub.bodyEncoding = 'base64'
    }
  }
  return JSON.stringify(sub)
}
