// Posts a batch, and reads its results from whichever form the server chose.
import type { BatchOptions } from '../../types/client.js'
import type { MultiplexFrame, MultiplexResult } from '../../types/wire.js'
import { COOKIE_TAG } from '../model/header-names.js'
import { FRAMES_TYPE, NDJSON_TYPE } from '../model/media-types.js'
import type { Result } from './call.js'
import { readFrames } from './frames.js'
import type { Settings } from './settings.js'

type BatchInit = BatchOptions & RequestInit
type OnWire = MultiplexFrame | (MultiplexResult & { element?: never })

/** The `pace` of a batch whose results are wanted one by one. */
export const EARLY = ';early=true'
export const PRELOAD = ';early=true;preload=true'

/** The URL is a string and the headers are a plain object, which is what wrappers of `fetch` expect. */
export function postBatch (body: string, given: BatchInit, settings: Settings, pace = ''): Promise<Response> {
  const { order = settings.order, onError, ...init } = given
  const url = new URL(settings.endpoint)
  if (order) url.searchParams.set('order', order)
  if (onError) url.searchParams.set('onError', onError)
  const accept = acceptFor(pace, init, settings)
  const headers = { ...Object.fromEntries(new Headers(init.headers)), 'content-type': 'application/json', accept }
  return settings.fetch(url.href, { ...init, method: 'POST', headers, body })
}

/**
 * An older server passes over the parameters that it does not know, and over frames for the next choice.
 * Past 128 characters, a browser would ask another origin to allow the header.
 */
function acceptFor (pace: string, init: BatchInit, { hasStreams, inBrowser, stream }: Settings): string {
  const json = 'application/json'
  if (!hasStreams) return json
  // The server cannot see whether a browser would keep the cookies that one call sets for the next.
  let frames = `${FRAMES_TYPE};decode=true;cookies=${inBrowser ? init.credentials ?? 'same-origin' : 'tagged'}`
  if (stream !== false) frames += pace
  return stream && pace === EARLY ? `${frames};stream=true, ${NDJSON_TYPE}, ${json}` : `${frames}, ${json}`
}

/** Whether something in front of the batch route answered: an auth hook, a proxy, or a redirect to a login page. */
export function isTurnedAway (response: Response): boolean {
  return !response.ok || (response.redirected && !hasType(response, /json|frames/))
}

/** Calls `onResult` for each result that arrives, with what was `asked` at its index. Rejects if any is missing. */
export async function readResults<Asked> (
  response: Response, asked: readonly Asked[], settings: Settings,
  onResult: (result: Result, asked: Asked, index: number) => void
): Promise<void> {
  const missing = new Set(asked.keys())
  // Each line of the batch has a tag that names the calls that set it.
  const lines = response.headers.getSetCookie?.() ?? []
  const cookies = lines.map((line) => line.split(COOKIE_TAG)).filter(([, tag]) => tag !== undefined)

  function toResult (given: OnWire, bytes: Uint8Array<ArrayBuffer>, label: string): Result {
    // The bytes of a `forEach` are the bodies of its elements, and then its own.
    let at = 0
    const results = given.results?.map((element, place) => {
      const start = at
      if ('length' in element) at += element.length
      return toResult(element, bytes.subarray(start, at), `${label}.${place}`)
    })
    const body = 'body' in given ? bodyOf(given, settings) : bytes.subarray(at)
    const own = cookies.filter(([, tag], place) =>
      given.cookieLines?.includes(place) || tag?.split(/[+;]/).includes(label))
    return Object.assign(given, { body, results, cookies: own.map(([line = '']) => line) })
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
      await readFrames(response, (head, bytes) => take(head, head.index, bytes))
    } else {
      const results: OnWire[] | null = await response.json()
      for (const index of missing) take(results?.[index], index)
    }
  } catch (error) {
    if (!(error instanceof SyntaxError)) throw error
  }
  if (missing.size) throw new TypeError(`The answer was cut, or is not a batch of ${asked.length} results`)
}

function hasType ({ headers }: Response, type: RegExp): boolean {
  return type.test(headers.get('content-type') ?? '')
}

function bodyOf ({ body, bodyEncoding }: MultiplexResult, { hasStreams }: Settings): Result['body'] {
  if (bodyEncoding) return Uint8Array.from(atob(body), (character) => character.charCodeAt(0))
  // A Response would give text a content type of its own.
  return hasStreams ? new TextEncoder().encode(body) : body
}
