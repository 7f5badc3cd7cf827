// A HAR 1.2, as Chrome, Firefox and Safari save it.
import { isRecord, type Container } from '../../model/json.js'
import type { HeaderList } from '../call.js'
import { Problem } from '../problem.js'
import type { Entry } from './entry.js'

/** What Chrome and Safari call the requests of scripts, and what `sec-fetch-dest` does. */
const FROM_SCRIPTS = ['fetch', 'xhr', 'empty']
/** For an entry that says neither: the types of pages and their parts. */
const PAGE_PARTS = /^(text\/(html|css)|image\/|font\/|audio\/|video\/)|javascript|font-woff/i

/** `replacing` holds headers that outrank the recorded ones, such as a token that has not expired. */
export function readHar (log: unknown, replacing: HeaderList): Entry[] {
  const { entries } = recordAt(log)
  if (!Array.isArray(entries)) throw new Problem('The file looks like a HAR, but has no list of entries')
  return entries.map((entry) => toEntry(recordAt(entry), replacing))
}

function toEntry (entry: Container, replacing: HeaderList): Entry {
  const request = recordAt(entry.request)
  const { method, url } = request
  if (typeof method !== 'string' || typeof url !== 'string' || !URL.canParse(url)) {
    return { leftOut: 'without a method or a URL' }
  }
  const headers = headersOf(request)
  if (!isFromScript(entry, headers)) return { leftOut: 'not made by fetch or XHR' }

  const { mimeType, text } = recordAt(request.postData)
  const body = typeof text === 'string' && text !== '' ? Buffer.from(text) : undefined
  // Browsers save a body as text, which loses files and other bytes.
  const sentBytes = Number(headers['content-length'] ?? body?.length ?? request.bodySize)
  if (sentBytes > 0 && sentBytes !== body?.length) return { leftOut: 'whose body the HAR does not hold' }
  const type = body && typeof mimeType === 'string' && { 'content-type': mimeType }
  return { method: method.toUpperCase(), url: new URL(url), headers: { ...type, ...headers, ...replacing }, body }
}

function isFromScript (entry: Container, headers: HeaderList): boolean {
  if ('access-control-request-method' in headers || 'upgrade' in headers) return false
  const kind = entry._resourceType ?? headers['sec-fetch-dest']
  if (typeof kind === 'string') return FROM_SCRIPTS.includes(kind.toLowerCase())
  return !PAGE_PARTS.test(String(recordAt(recordAt(entry.response).content).mimeType))
}

function headersOf (request: Container): HeaderList {
  const headers = new Map<string, string>()
  for (const [spelt, value] of pairsIn(request.headers)) {
    const name = spelt.toLowerCase()
    // HTTP/2 sends each cookie in a header of its own.
    headers.set(name, headers.has(name) ? `${headers.get(name)}${name === 'cookie' ? ';' : ','} ${value}` : value)
  }
  const cookies = pairsIn(request.cookies).map((pair) => pair.join('='))
  if (!headers.has('cookie') && cookies.length > 0) headers.set('cookie', cookies.join('; '))
  return Object.fromEntries(headers)
}

function pairsIn (list: unknown): Array<[name: string, value: string]> {
  return (Array.isArray(list) ? list : []).map(recordAt).map(({ name, value }) => [String(name), String(value)])
}

function recordAt (value: unknown): Container {
  return isRecord(value) ? value : {}
}
