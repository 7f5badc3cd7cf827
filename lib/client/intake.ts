// From the arguments of `fetch` to a snapshot of the call, where a batch can stand in for it.
import { isCredential, isPerCall, isPinned } from '../shared/http/header-names.js'
import {
  CONNECTION_SETTINGS, copyInit, isBodiless, isChangeable, isRequest, settingOf, urlOf, watchArguments, type Input
} from './arguments.js'
import { because, ignore, type SharedInit, type Snapshot } from './call.js'
import { isHttp, type ClientSettings } from './settings.js'

/** The call as it is now, or the reason why it must go direct. Throws where `fetch` would reject. */
export function takeSnapshot (
  input: Input, given: RequestInit | undefined, settings: ClientSettings
): Snapshot | string {
  const url = urlOf(input, settings)
  if (url.origin !== settings.endpoint.origin || !isHttp(url)) return because('origin')
  const setting = settingThatNeedsOwnRequest(input, given, settings)
  if (setting !== undefined) return because(setting)

  const cache = settingOf('cache', input, given)
  const init = { ...copyInit(given), cache, signal: settingOf('signal', input, given) }
  // A copy, so that the caller's own Request can still go direct.
  const request = new Request(isRequest(input) ? input.clone() : url.href, init)
  // `fetch` leaves "patch" in lower case, and a batch would not.
  if (request.method !== request.method.toUpperCase()) return because('method')
  const headers: Record<string, string> = { accept: '*/*' }
  const shared: Record<string, string> = {}
  for (const [name, value] of request.headers) {
    const isEventStream = name === 'accept' && /text\/event-stream/i.test(value)
    const isOwn = isOwnHeader(name, settings)
    if (name === 'content-length' && !isOwn) continue
    if (isEventStream || (!isOwn && name.startsWith('content-'))) return because(name)
    if (isOwn) headers[name] = value
    else shared[name] = value
  }
  const envelope: SharedInit = { headers: shared, credentials: request.credentials, mode: request.mode }
  if (init.priority && init.priority !== 'auto') envelope.priority = init.priority
  const referrerPolicy = settingOf('referrerPolicy', input, given)
  if (referrerPolicy) envelope.referrerPolicy = referrerPolicy
  // For these two, `fetch` adds headers to the batch, and the calls inherit them.
  if (cache === 'no-store' || cache === 'reload') envelope.cache = 'no-store'
  if (cache === 'no-cache') headers['cache-control'] ??= 'max-age=0'

  const areUnchanged = watchArguments(input, given, settings)
  return {
    request,
    url,
    init,
    headers,
    envelope,
    directArguments (read) {
      // Forms and buffers can change in ways that cannot be seen, so the bytes that were read go in their place.
      const mayHaveChanged = typeof read === 'object' && isChangeable(init.body)
      if (!mayHaveChanged && areUnchanged()) return [input, given]
      const body = mayHaveChanged ? new Blob([read]) : init.body
      return [isRequest(input) ? input : url.href, { ...init, headers: Object.fromEntries(request.headers), body }]
    }
  }
}

/** Whether a header goes into the sub-request. The others go on the batch, where proxies see them. */
function isOwnHeader (name: string, { allowHeaders }: ClientSettings): boolean {
  const isAllowed = allowHeaders === '*' || allowHeaders.some((other) => other.toLowerCase() === name)
  return isPerCall(name) || (isAllowed && !isCredential(name) && !isPinned(name))
}

function settingThatNeedsOwnRequest (
  input: Input, init: RequestInit | undefined, settings: ClientSettings
): string | undefined {
  const read = (name: keyof RequestInit & keyof Request): unknown => settingOf(name, input, init)
  if (read('keepalive')) return 'keepalive'
  if (read('integrity')) return 'integrity'
  if (read('mode') === 'no-cors') return 'mode'
  if (read('cache') === 'force-cache' || read('cache') === 'only-if-cached') return 'cache'
  // A browser hides such a redirect from the page.
  if (settings.inBrowser && read('redirect') === 'manual') return 'redirect'
  // A new Request shows how this runtime writes the default.
  if (read('referrer') !== undefined && read('referrer') !== new Request(settings.endpoint.href).referrer) {
    return 'referrer'
  }
  if (!isBodiless(String(read('method'))) && !canReadBody(input, init?.body, settings)) return 'body'
  const more: Record<string, unknown> = Object(init)
  return CONNECTION_SETTINGS.find((name) => more[name])
}

/** Whether the body can be read whole, and soon. */
function canReadBody (
  input: Input, body: BodyInit | null | undefined, { hasStreams, maxBytes }: ClientSettings
): boolean {
  if (typeof body === 'string') return true
  if (body === undefined || body === null) return !isRequest(input) || (hasStreams && !holdsStream(input))
  // By their shape, because they may come from another realm.
  const shape = body as Partial<Blob & ReadableStream & AsyncIterable<unknown>>
  const isStream = shape.pipeTo !== undefined || shape[Symbol.asyncIterator] !== undefined
  return hasStreams && !isStream && (shape.size ?? 0) <= maxBytes
}

/** Nothing tells a Request's stream from its bytes, except that no-cors mode refuses a stream. */
function holdsStream (request: Request): boolean {
  const copy = request.clone()
  try {
    // eslint-disable-next-line no-new
    new Request(copy, { method: 'POST', mode: 'no-cors' })
    return false
  } catch {
    // A clone that nobody reads would keep every chunk of the stream in memory.
    copy.body?.cancel().catch(ignore)
    return true
  }
}
