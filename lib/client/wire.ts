// Posts a batch, and reads its results from whichever form the server chose.
import type { BatchOptions } from '../../types/client.js'
import type { MultiplexFrame, MultiplexResult } from '../../types/wire.js'
import { ORDER_HEADER } from '../shared/http/header-names.js'
import { FRAMES_TYPE, NDJSON_TYPE } from '../shared/http/media-types.js'
import type { ClientResult } from './call.js'
import { BatchCookies } from './cookies.js'
import { readFrames } from './frames.js'
import { hasType } from './media-type.js'
import type { ClientSettings } from './settings.js'

type BatchInit = BatchOptions & RequestInit
type OnWire = MultiplexFrame | (MultiplexResult & { element?: never })

/** The `pace` of a batch whose results are wanted one by one. */
export const EARLY = ';early=true'
export const PRELOAD = ';early=true;preload=true'

/** The URL is a string and the headers are a plain object, which is what wrappers of `fetch` expect. */
export function postBatch (body: string, given: BatchInit, settings: ClientSettings, pace = ''): Promise<Response> {
  const { order = settings.order, onError, ...init } = given
  const url = new URL(settings.endpoint)
  if (order) url.searchParams.set('order', order)
  if (onError) url.searchParams.set('onError', onError)
  const accept = acceptFor(pace, init, settings)
  const headers = { ...Object.fromEntries(new Headers(init.headers)), 'content-type': 'application/json', accept }
  return settings.fetch(url.href, { ...init, method: 'POST', headers, body })
}

/**
 * An older server ignores the parameters that it does not know, and takes the next choice in place of frames.
 * Past 128 characters, a browser would ask another origin to allow the header.
 */
function acceptFor (pace: string, init: BatchInit, settings: ClientSettings): string {
  const { hasStreams, frames: takesFrames = true, stream } = settings
  const json = 'application/json'
  if (!hasStreams) return json
  const parameters = `;decode=true${cookiesParameter(init, settings)}`
  if (!takesFrames) return json + parameters
  const frames = FRAMES_TYPE + parameters + (stream === false ? '' : pace)
  return stream && pace === EARLY ? `${frames};stream=true, ${NDJSON_TYPE}, ${json}` : `${frames}, ${json}`
}

/** The server cannot see whether a browser would keep the cookies that one call sets for the next. */
function cookiesParameter (
  { credentials = 'same-origin' }: BatchInit, { inBrowser, hasWrapper }: ClientSettings
): string {
  if (!inBrowser) return ';cookies=tagged'
  // A wrapper often replaces the default with "include".
  return hasWrapper && credentials === 'same-origin' ? '' : `;cookies=${credentials}`
}

/** Whether something in front of the batch route answered: an auth hook, a proxy, or a redirect to a login page. */
export function isTurnedAway (response: Response): boolean {
  return !response.ok || (response.redirected && !hasType(response, /json|frames/))
}

/** Whether a response comes from the batch route, though it may be truncated. A catch-all route also gives a 200. */
export async function holdsResults (response: Response): Promise<boolean> {
  if (isTurnedAway(response)) return false
  const { headers } = response
  if (hasType(response, /frames|ndjson/) || headers.has(ORDER_HEADER) || headers.has('totalduration')) return true
  return /^\s*\[/.test(await response.clone().text())
}

/**
 * Calls `onResult` for each result that arrives, with what was `asked` at its index, and `afterChunk` when it has to
 * wait for more. Rejects if any is missing.
 */
export async function readResults<Asked> (
  response: Response, asked: readonly Asked[], settings: ClientSettings,
  onResult: (result: ClientResult, asked: Asked, index: number) => void, afterChunk?: () => void
): Promise<void> {
  const missing = new Set(asked.keys())
  const cookies = new BatchCookies(response)

  /** `label` names the call in the tags of cookies, as "2" or "2.0". */
  function toResult (given: OnWire, bytes: Uint8Array<ArrayBuffer>, label: string): ClientResult {
    // The bytes of a `forEach` are the bodies of its elements in order, and then its own.
    let rest = bytes
    const results = given.results?.map((element, place) => {
      const length = 'length' in element ? element.length : 0
      const own = rest.subarray(0, length)
      rest = rest.subarray(length)
      return toResult(element, own, `${label}.${place}`)
    })
    const body = 'body' in given ? bodyOf(given, settings) : rest
    return Object.assign(given, { body, results, cookies: cookies.linesFor(label, given.cookieLines) })
  }

  function take (given: OnWire | undefined, index: number, bytes = new Uint8Array()): void {
    const element = given?.element
    if (given?.statusCode && (element !== undefined || missing.delete(index))) {
      const label = element === undefined ? `${index}` : `${index}.${element}`
      onResult(toResult(given, bytes, label), asked[index] as Asked, index)
    }
  }

  try {
    if (hasType(response, /frames|ndjson/)) {
      await readFrames(response, (head, bytes) => take(head, head.index, bytes), afterChunk)
    } else {
      const results: OnWire[] | null = await response.json()
      for (const index of missing) take(results?.[index], index)
    }
  } catch (error) {
    if (!(error instanceof SyntaxError)) throw error
  }
  if (missing.size) throw new TypeError(`The answer was cut, or is not a batch of ${asked.length} results`)
}

function bodyOf ({ body, bodyEncoding }: MultiplexResult, { hasStreams }: ClientSettings): ClientResult['body'] {
  if (bodyEncoding) return Uint8Array.from(atob(body), (character) => character.charCodeAt(0))
  // A Response would give text a content type of its own.
  return hasStreams ? new TextEncoder().encode(body) : body
}
