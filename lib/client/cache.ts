// A batch is a POST, so the browser's cache neither answers for it nor learns from it. This makes up for that:
//  - a URL whose response stays fresh is called directly, so the browser's cache is in charge of it;
//  - a URL that a batch has written, or has found fresh, is revalidated by its next direct read;
//  - other bodies are kept with their ETag, and are given again only when the server has said 304.
import { copyInit, settingOf, urlOf, type Input } from './arguments.js'
import { because, type Call, type ClientResult } from './call.js'
import { RecentSet } from './recent.js'
import type { ClientSettings } from './settings.js'

const MAX_STORED_BYTES = 4e6
/** What an entry takes beside its body. */
const ENTRY_BYTES = 1000
const MAX_AGE = /(^|[ ,])max-age=0*[1-9]/i
const OWN_CONDITION = /^(if-|range$)/
/** A page cannot see these change. */
const VARIES_UNSEEN = /\*|cookie/i

interface Stored {
  readonly result: ClientResult
  /** What a call must agree on to be given it. */
  readonly variant: string
}

export class BrowserCache {
  readonly #settings: ClientSettings
  /** The URLs whose responses may be reused without asking. */
  readonly #fresh = new RecentSet()
  /** The URLs for which the browser's copy may be older than what a batch has seen. */
  readonly #behind = new RecentSet()
  readonly #stored = new Map<string, Stored>()
  /** What has been stored since `#stored` was last emptied. */
  #storedBytes = 0

  constructor (settings: ClientSettings) {
    this.#settings = settings
  }

  reasonToGoDirect ({ url }: Call): string | undefined {
    return this.#fresh.has(url.href) ? because('max-age') : undefined
  }

  /** Adds the ETag of a stored result to a call. */
  addCondition (call: Call): void {
    const entry = this.#stored.get(call.url.href)
    if (!entry || !mayStore(call) || call.init.cache === 'reload') return
    if (entry.variant !== variantOf(call, entry.result)) return
    call.cached = entry.result
    call.headers['if-none-match'] = String(entry.result.headers.etag)
  }

  noteWrite (url: string): void {
    this.#behind.add(url)
    this.#stored.delete(url)
  }

  /** Learns from a result, and gives the one that its caller is due. */
  noteResult (call: Call, result: ClientResult): ClientResult {
    const { cached, url } = call
    const { headers, statusCode } = result
    if (cached && statusCode === '304') return { ...cached, headers: { ...cached.headers, ...headers } }
    if (!this.#settings.inBrowser || !mayStore(call)) return result

    this.#stored.delete(url.href)
    if (staysFresh(headers['cache-control'])) {
      this.#fresh.add(url.href)
      this.#behind.add(url.href)
    } else if (isStorable(result) && url.origin === location.origin) {
      // Only for the page's own origin: elsewhere, a condition would need a preflight.
      this.#store(call, result)
    }
    return result
  }

  /** Sends a call as plain `fetch` would. */
  async sendDirect (input: Input, init?: RequestInit): Promise<Response> {
    const { fetch, inBrowser } = this.#settings
    if (!inBrowser) return fetch(input, init)
    const url = urlOf(input, this.#settings).href
    const isGet = (settingOf('method', input, init) ?? 'GET').toUpperCase() === 'GET'
    const usesCache = isGet && ['default', 'force-cache'].includes(settingOf('cache', input, init) ?? 'default')
    const isBehind = usesCache && this.#behind.has(url)
    const response = await fetch(input, isBehind ? { ...copyInit(init), cache: 'no-cache' } : init)
    if (isBehind) this.#behind.delete(url)
    this.#stored.delete(url)
    if (isGet && staysFresh(response.headers.get('cache-control'))) this.#fresh.add(url)
    return response
  }

  #store (call: Call, result: ClientResult): void {
    this.#stored.set(call.url.href, { result, variant: variantOf(call, result) })
    this.#storedBytes += result.body.length + ENTRY_BYTES
    if (this.#storedBytes <= MAX_STORED_BYTES) return
    this.#stored.clear()
    this.#storedBytes = 0
  }
}

function staysFresh (header: string | null | undefined): boolean {
  return MAX_AGE.test(`${header}`) && !/no-store|no-cache/i.test(`${header}`)
}

function forbidsStoring (headers: Record<string, string>): boolean {
  return /no-store/i.test(headers['cache-control'] ?? '')
}

function mayStore ({ request, init, headers }: Call): boolean {
  const hasOwnCondition = [...request.headers].some(([name]) => OWN_CONDITION.test(name))
  return request.method === 'GET' && init.cache !== 'no-store' && !forbidsStoring(headers) && !hasOwnCondition
}

function isStorable ({ statusCode, headers }: ClientResult): boolean {
  const { etag = '', vary = '' } = headers
  return statusCode === '200' && etag !== '' && !forbidsStoring(headers) && !VARIES_UNSEEN.test(vary)
}

/** The credentials, and the headers that the result says it depends on. */
function variantOf ({ envelope, request }: Call, { headers }: ClientResult): string {
  const varying = [...request.headers].filter(([name]) => headers.vary?.toLowerCase().includes(name))
  return JSON.stringify([envelope.headers, envelope.credentials, varying])
}
