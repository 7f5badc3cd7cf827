// A batch is a POST, so the browser's cache neither answers for it nor learns from it. This makes up for that:
//  - a URL whose answer stays fresh is called directly, so the browser's cache is in charge of it;
//  - a URL that a batch has written, or has found fresh, is revalidated by its next direct read;
//  - other bodies are kept with their ETag, and are given again only when the server has said 304.
import type { Call, Result } from './call.js'
import { remember, settingOf, urlOf, type Client, type Input } from './client.js'

const MAX_STORED_BYTES = 4e6
/** What an entry takes beside its body. */
const ENTRY_BYTES = 1000
const NO_STORE = /no-store/i
const STAYS_FRESH = /^(?!.*no-(store|cache)).*max-age=0*[1-9]/i
const OWN_CONDITION = /^(if-|range$)/
/** A page cannot see these change. */
const VARIES_UNSEEN = /\*|cookie/i

/** Adds the ETag of a stored result to a call. */
export function addCondition (call: Call, { stored }: Client): void {
  const entry = stored.get(call.url.href)
  if (entry && mayStore(call) && call.settings.cache !== 'reload' && entry.variant === variantOf(call, entry.result)) {
    call.cached = entry.result
    call.headers['if-none-match'] = `${entry.result.headers.etag}`
  }
}

export function noteWrite (url: string, client: Client): void {
  remember(client.behind, url)
  client.stored.delete(url)
}

/** Learns from a result, and gives the one that its caller is due. */
export function noteResult (call: Call, result: Result, client: Client): Result {
  const { cached, url } = call
  const { headers, statusCode } = result
  if (cached && statusCode === '304') return { ...cached, headers: { ...cached.headers, ...headers } }
  if (!client.inBrowser || !mayStore(call)) return result

  client.stored.delete(url.href)
  if (STAYS_FRESH.test(`${headers['cache-control']}`)) {
    remember(client.fresh, url.href)
    remember(client.behind, url.href)
  } else if (statusCode === '200' && isStorable(result) && url.origin === location.origin) {
    // Only for the page's own origin: elsewhere, a condition would need the leave of a preflight.
    client.stored.set(url.href, { result, variant: variantOf(call, result) })
    client.storedBytes += result.body.length + ENTRY_BYTES
    if (client.storedBytes > MAX_STORED_BYTES) {
      client.stored.clear()
      client.storedBytes = 0
    }
  }
  return result
}

/** Sends a call as plain `fetch` would. */
export async function sendDirect (input: Input, init: RequestInit | undefined, client: Client): Promise<Response> {
  if (!client.inBrowser) return client.fetch(input, init)
  const url = urlOf(input, client).href
  const isRead = (settingOf('method', input, init) ?? 'GET').toUpperCase() === 'GET'
  const usesCache = isRead && ['default', 'force-cache'].includes(settingOf('cache', input, init) ?? 'default')
  const isBehind = usesCache && client.behind.has(url)
  const response = await client.fetch(input, isBehind ? { ...init, cache: 'no-cache' } : init)
  if (isBehind) client.behind.delete(url)
  client.stored.delete(url)
  if (isRead && STAYS_FRESH.test(`${response.headers.get('cache-control')}`)) remember(client.fresh, url)
  return response
}

function mayStore ({ request, settings, headers }: Call): boolean {
  return request.method === 'GET' && !NO_STORE.test(`${settings.cache}${headers['cache-control']}`) &&
    ![...request.headers].some(([name]) => OWN_CONDITION.test(name))
}

function isStorable ({ headers }: Result): unknown {
  return headers.etag && !NO_STORE.test(`${headers['cache-control']}`) && !VARIES_UNSEEN.test(`${headers.vary}`)
}

/** The credentials, and the headers that the result says it depends on. */
function variantOf ({ key, request }: Call, { headers }: Result): string {
  return key + JSON.stringify([...request.headers].filter(([name]) => headers.vary?.toLowerCase().includes(name)))
}
