// From the arguments of `fetch` to a call and its sub-request, where a batch can stand in for it.
import type { MultiplexSubRequest } from '../../types/wire.js'
import { isCredential, isPerCall, isPinned } from '../model/header-names.js'
import { createCall, ignore, isBodiless, type Body, type Call } from './call.js'
import { isRequest, settingOf, urlOf, type Client, type Input } from './client.js'

/** With these, Node, Bun and Deno pick a connection for one call. */
const CONNECTION_SETTINGS = ['dispatcher', 'agent', 'client', 'proxy', 'unix', 'tls']
const ASKS_THE_CACHE = ['force-cache', 'only-if-cached']
const NOT_ASCII = /[\u0080-\uffff]/

/** The call as it is now, or `undefined` when no batch can stand in for it. Throws where `fetch` would reject. */
export function snapshot (input: Input, init: RequestInit | undefined, client: Client): Call | undefined {
  const url = urlOf(input, client)
  if (url.origin !== client.endpoint.origin || needsOwnRequest(input, init, client)) return undefined

  const settings = { ...init, signal: settingOf('signal', input, init), cache: settingOf('cache', input, init) }
  // A copy, so that the caller's own Request can still go direct.
  const request = new Request(isRequest(input) ? input.clone() : url.href, settings)
  const headers: Record<string, string> = { accept: '*/*' }
  const shared: Record<string, string> = {}
  if (!splitHeaders(request.headers, headers, shared, client)) return undefined
  if ((settings.cache ?? 'default') !== 'default') {
    headers['cache-control'] ??= settings.cache === 'no-cache' ? 'max-age=0' : 'no-cache'
  }

  const isUnchanged = watch(input, init)
  const directArguments: Call['directArguments'] = () => {
    // Forms and buffers can change in ways that cannot be seen, so the bytes that were read go in their place.
    const hasSameBody = typeof call.body !== 'object' || !settings.body || settings.body instanceof Blob
    if (hasSameBody && isUnchanged() && urlOf(input, client).href === url.href) return [input, init]
    const body = hasSameBody ? settings.body : new Blob([call.body as Body])
    return [isRequest(input) ? input : url.href, { ...settings, headers: Object.fromEntries(request.headers), body }]
  }
  const envelope = { headers: shared, credentials: request.credentials, mode: request.mode }
  const call = createCall({ request, url, settings, headers, envelope, key: JSON.stringify(envelope), directArguments })
  return call
}

function needsOwnRequest (input: Input, init: RequestInit | undefined, client: Client): unknown {
  const setting = (name: keyof RequestInit & keyof Request): unknown => settingOf(name, input, init)
  // A new Request shows how this runtime writes the default.
  const hasReferrer = (): boolean => setting('referrer') !== new Request(client.endpoint.href).referrer
  return setting('keepalive') || setting('integrity') || setting('referrerPolicy') || setting('mode') === 'no-cors' ||
    (setting('referrer') !== undefined && hasReferrer()) ||
    ASKS_THE_CACHE.includes(`${setting('cache')}`) ||
    // A browser hides such a redirect from the page.
    (client.inBrowser && setting('redirect') === 'manual') ||
    CONNECTION_SETTINGS.some((name) => Object(init)[name]) ||
    (!isBodiless(`${setting('method')}`) && !canReadBody(input, init?.body, client))
}

/** Whether the body can be read whole, and soon. */
function canReadBody (input: Input, body: BodyInit | null | undefined, { hasStreams, maxBytes }: Client): unknown {
  if (typeof body === 'string' || !(body || isRequest(input))) return true
  // A Blob or a stream.
  const { size, pipeTo, [Symbol.asyncIterator]: iterate } = Object(body)
  if (!hasStreams || size > maxBytes || pipeTo || iterate) return false
  if (body || !isRequest(input)) return true
  const copy = input.clone()
  try {
    // Nothing tells a Request's stream from its bytes, except that no-cors mode refuses a stream.
    return new Request(copy, { method: 'POST', mode: 'no-cors' })
  } catch {
    // A clone that nobody reads would keep every chunk of the stream in memory.
    copy.body?.cancel().catch(ignore)
    return false
  }
}

/** Parts the headers between the sub-request and the batch. Returns false when one rules a batch out. */
function splitHeaders (
  given: Headers, own: Record<string, string>, shared: Record<string, string>, { allowHeaders }: Client
): boolean {
  for (const [name, value] of given) {
    const allowed = allowHeaders === '*' || allowHeaders.some((other) => other.toLowerCase() === name)
    if (isPerCall(name) || (allowed && !isCredential(name) && !isPinned(name))) own[name] = value
    else if (!name.startsWith('content-')) shared[name] = value
    else if (name !== 'content-length') return false
  }
  return !/text\/event-stream/i.test(`${own.accept}`)
}

/** `fetch` reads its settings at once, so callers reuse them. Returns a function that tells if they are the same. */
function watch (input: Input, init: RequestInit | undefined): () => boolean {
  const contents = (): unknown[] => {
    const headers = settingOf('headers', input, init)
    return [...Object.values(init ?? {}), headers && [...new Headers(headers)].join('\n')]
  }
  const before = contents()
  return () => contents().every((value, place) => value === before[place])
}

/** Reads the body. A call that has none, or a string, is ready at once. */
export function readBody (call: Call, input: Input): Promise<void> | undefined {
  const { body } = call.settings
  if (typeof body === 'string') call.body = body
  else if (!isBodiless(call.request.method) && (body || isRequest(input))) {
    return call.request.arrayBuffer().then((bytes) => { call.body = new Uint8Array(bytes) })
  }
}

/** Gives the call its sub-request, unless that would pass `maxBytes`. */
export function encode (call: Call, maxBytes: number): void {
  const { request: { method }, url, headers, body = '' } = call
  const sub: MultiplexSubRequest = { method, path: url.pathname + url.search, headers }
  if (body.length > 0) {
    // The server would give an untyped body a type, and with it another answer.
    if (body.length > maxBytes || !headers['content-type']) return
    Object.assign(sub, typeof body === 'string' ? { body } : encodeBytes(body))
  }
  const json = JSON.stringify(sub)
  // One more for the comma or bracket that follows it.
  const bytes = (NOT_ASCII.test(json) ? new TextEncoder().encode(json) : json).length + 1
  if (bytes >= maxBytes) return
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
