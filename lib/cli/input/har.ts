// A HAR 1.2, as browsers and proxies save it.
import { isRecord, type Container } from '../../shared/json/json.js'
import { FORM_TYPE, essenceOf } from '../../shared/http/media-types.js'
import { isWrite } from '../../shared/http/methods.js'
import { LONG_POLL_MS, pickHeaders, type HeaderList } from '../call.js'
import { Problem } from '../problem.js'
import type { InputEntry } from './entry.js'

/** What Chrome and Safari call the requests of scripts, and what `sec-fetch-dest` does. */
const FROM_SCRIPTS = ['fetch', 'xhr', 'empty']
/** For an entry that says neither: the types of pages and their parts. */
const PAGE_PARTS = /^(text\/(html|css)|image\/|font\/|audio\/|video\/)|javascript|font-woff/i
const PAGE_FILES = /\.(css|m?js|html?|png|jpe?g|gif|webp|avif|svg|ico|woff2?|ttf|mp4)$/i
const CONDITIONS = ['if-none-match', 'if-modified-since']

/** `replacing` holds headers that outrank the recorded ones, such as a token that has not expired. */
export function readHar (log: unknown, replacing: HeaderList): InputEntry[] {
  const { entries } = recordAt(log)
  if (!Array.isArray(entries)) throw new Problem('The file looks like a HAR, but has no list of entries')
  return entries.map((entry) => toEntry(recordAt(entry), replacing))
}

function toEntry (entry: Container, replacing: HeaderList): InputEntry {
  const request = recordAt(entry.request)
  const { method, url } = request
  if (typeof method !== 'string' || typeof url !== 'string' || !URL.canParse(url)) {
    return { leftOut: 'without a method or a URL' }
  }
  const headers = headersOf(request)
  const response = recordAt(entry.response)
  if (!isFromScript(entry, headers, new URL(url))) return { leftOut: 'not made by fetch or XHR' }
  if (isFromCache(entry, response)) return { leftOut: 'from the browser\'s cache' }
  const time = Number(entry.time)
  if (Number(response.status) <= 0 || time > LONG_POLL_MS) return { leftOut: 'that never ended, or only after long' }

  const postData = recordAt(request.postData)
  const body = bodyOf(postData)
  // Browsers save a body as text, which loses files and other bytes.
  const sentBytes = Number(headers['content-length'] ?? body?.length ?? request.bodySize)
  const isLost = body === undefined && pairsIn(postData.params).length > 0
  const isCut = sentBytes > 0 && sentBytes !== body?.length && (body === undefined || Boolean(postData.text))
  if (isLost || isCut) return { leftOut: 'whose body the HAR does not hold' }

  const upper = method.toUpperCase()
  const isCondition = (name: string): boolean => CONDITIONS.includes(name) && !isWrite({ method: upper })
  const type = body && typeof postData.mimeType === 'string' && { 'content-type': postData.mimeType }
  const start = Date.parse(String(entry.startedDateTime)) || 0
  return {
    method: upper,
    url: new URL(url),
    headers: { ...type, ...pickHeaders(headers, (name) => !isCondition(name)), ...replacing },
    body,
    recorded: {
      start,
      end: start > 0 && time > 0 ? start + time : Infinity,
      status: Number(response.status) || undefined,
      conditions: pickHeaders(headers, isCondition)
    }
  }
}

function bodyOf ({ mimeType, text, params, encoding, _encoding }: Container): Buffer | undefined {
  const isBase64 = (encoding ?? _encoding) === 'base64'
  if (typeof text === 'string' && text !== '') return Buffer.from(text, isBase64 ? 'base64' : 'utf8')
  const form = new URLSearchParams(pairsIn(params))
  return form.size > 0 && essenceOf(String(mimeType)) === FORM_TYPE ? Buffer.from(form.toString()) : undefined
}

function isFromScript (entry: Container, headers: HeaderList, { pathname }: URL): boolean {
  if ('access-control-request-method' in headers || 'upgrade' in headers) return false
  const kind = entry._resourceType ?? headers['sec-fetch-dest']
  if (typeof kind === 'string') return FROM_SCRIPTS.includes(kind.toLowerCase())
  if (headers['x-requested-with'] === 'XMLHttpRequest') return true
  // A 304 has no type, so what was asked for counts too.
  const types = [recordAt(recordAt(entry.response).content).mimeType, headers.accept?.split(',')[0]]
  return !types.some((type) => PAGE_PARTS.test(String(type))) && !PAGE_FILES.test(pathname)
}

/** Chrome and Safari say so. The others show a body for which no byte was received. */
function isFromCache (entry: Container, { status, bodySize, _transferSize, content }: Container): boolean {
  if (Boolean(entry._fromCache) || /cache/i.test(String(entry._fetchType))) return true
  return status === 200 && (_transferSize ?? bodySize) === 0 && Number(recordAt(content).size) > 0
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
  return (Array.isArray(list) ? list : []).map(recordAt).map(({ name, value = '' }) => [`${name}`, `${value}`])
}

function recordAt (value: unknown): Container {
  return isRecord(value) ? value : {}
}
