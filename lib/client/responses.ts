// From a result to the Response that a direct call would give.
import { decodeLocation } from '../shared/http/location.js'
import { WITHOUT_BODY, isRedirect } from '../shared/http/statuses.js'
import { isBodiless } from './arguments.js'
import type { Call, ClientResult } from './call.js'
import type { Client } from './client.js'
import { isHttp, type ClientSettings } from './settings.js'

type BodyReader = 'text' | 'json' | 'arrayBuffer' | 'blob'
type Facts = Partial<Pick<Response, 'url' | 'redirected' | 'status' | 'statusText' | 'type' | BodyReader>>
export type Copier = (method: string, url: string) => Response

const PACKINGS = ['gzip', 'deflate']
/** `fetch` does not take these along to another origin. */
const FOR_ONE_ORIGIN = ['authorization', 'proxy-authorization', 'cookie', 'host']
/** A redirect that drops the body drops these with it. */
const ABOUT_THE_BODY = /^content-(encoding|language|location|type|length)$/

/** Sets what no constructor can, on clones too. */
function stamp (response: Response, facts: Facts): Response {
  const clone = response.clone.bind(response)
  return define(response, { clone: () => stamp(clone(), facts), ...facts })
}

function define (response: Response, members: Partial<Response>): Response {
  for (const [name, value] of Object.entries(members)) {
    Object.defineProperty(response, name, { value, configurable: true, writable: true })
  }
  return response
}

function create (body: BodyInit, headers: HeadersInit, method: string, facts: Facts & { status: number }): Response {
  const isEmpty = method === 'HEAD' || WITHOUT_BODY.includes(facts.status)
  // The constructor takes neither the 0 of a hidden redirect, nor the statuses from 600 that HTTP allows.
  const status = Math.min(facts.status || 599, 599)
  return stamp(new Response(isEmpty ? null : body, { status, headers }), facts)
}

/** Whether it is plain, or compressed in a way that `toResponse` undoes. */
export function isReadable ({ headers, decoded }: ClientResult): boolean {
  const encoding = headers['content-encoding'] ?? 'identity'
  return decoded === true || encoding === 'identity' || PACKINGS.includes(encoding)
}

export function toResponse (result: ClientResult, method: string, url: string, settings: ClientSettings): Response {
  const { body } = result
  const status = Number(result.statusCode)
  const headers = headersOf(result)
  if (typeof body !== 'string' && method !== 'HEAD' && status !== 204 && status !== 304) {
    headers.push(['content-length', `${body.length}`])
  }
  const encoding = result.headers['content-encoding'] as CompressionFormat
  const isPacked = PACKINGS.includes(encoding) && body.length > 0
  const content = isPacked ? new Blob([body]).stream().pipeThrough(new DecompressionStream(encoding)) : body
  const response = create(content, headers, method, { status, url, type: typeFor(settings) })
  const isInMemory = settings.inBrowser && content instanceof Uint8Array && response.body !== null
  return isInMemory ? readInMicrotask(response, content) : response
}

/**
 * A browser resolves each `json()` in a task of its own, so the calls that follow from the results of one batch would
 * each be sent alone. The browser's own methods still mark the body as used, and give every error.
 */
function readInMicrotask (response: Response, bytes: Uint8Array<ArrayBuffer>): Response {
  const { clone, text: ownText } = response
  async function text (): Promise<string> {
    const isUsable = !response.bodyUsed && !response.body?.locked
    const reading = ownText.call(response)
    return isUsable ? new TextDecoder().decode(bytes) : reading
  }
  async function json (): Promise<unknown> {
    const source = await text()
    try {
      return JSON.parse(source)
    } catch {
      return new Response(bytes).json()
    }
  }
  return define(response, { text, json, clone: () => readInMicrotask(clone(), bytes) })
}

/** Reads a response that is not a batch's. The function makes a Response of it for one caller. */
export async function copier (response: Response): Promise<Copier> {
  const { status, statusText, headers, redirected, type } = response
  const body = await (response.body ? response.arrayBuffer() : response.text())
  return (method, url) =>
    create(body, headers, method, { status, statusText, type, redirected, url: redirected ? response.url : url })
}

export function responseFor (call: Call, result: ClientResult, client: Client): Response | Promise<Response> {
  const { request: { method, redirect }, url } = call
  const status = Number(result.statusCode)
  const { location } = result.headers
  // As `fetch` does when CORS hides a response.
  if (result.error === 'FST_MULTIPLEX_RESPONSE_HIDDEN') throw new TypeError(result.error)
  if (isRedirect(status) && redirect !== 'manual') {
    if (redirect === 'error') throw redirectError()
    if (location) return follow(call, status, new URL(decodeLocation(location), url), client)
  }
  // An older server gives such a write a 502 in place of its own status.
  const hasLostBody = result.error === 'FST_MULTIPLEX_RESPONSE_TOO_LARGE' && status !== 502
  return (hasLostBody ? withoutBody : toResponse)(result, method, url.href, client.settings)
}

/** As after a connection that broke when the headers had come. */
function withoutBody (result: ClientResult, method: string, url: string, settings: ClientSettings): Response {
  const error = new TypeError(`The write ran, but the body of its response was dropped: ${result.error}`)
  const headers = headersOf(result)
  const facts = { status: Number(result.statusCode), url, type: typeFor(settings) }
  if (settings.hasStreams) {
    return create(new ReadableStream({ pull: (controller) => controller.error(error) }), headers, method, facts)
  }
  const reject = (): Promise<never> => Promise.reject(error)
  return create('', headers, method, { ...facts, text: reject, json: reject, arrayBuffer: reject, blob: reject })
}

function headersOf ({ headers, cookies }: ClientResult): Array<[string, string]> {
  return [...Object.entries(headers), ...cookies.map((line): [string, string] => ['set-cookie', line])]
}

function typeFor ({ isCrossOrigin }: ClientSettings): ResponseType {
  return isCrossOrigin ? 'cors' : 'basic'
}

/** The first hop of the Fetch standard's "HTTP-redirect fetch". Plain fetch takes the rest. */
async function follow (call: Call, status: number, to: URL, client: Client): Promise<Response> {
  if (!isHttp(to)) throw redirectError()
  const { request: { method, headers: given }, body } = call
  const toGet = !isBodiless(method) && (status === 303 || (status < 303 && method === 'POST'))
  const headers = Object.fromEntries([...given].filter(([name]) =>
    !(toGet && ABOUT_THE_BODY.test(name)) && !(to.origin !== call.url.origin && FOR_ONE_ORIGIN.includes(name))))
  // A Blob, because Node 20's fetch cannot send a buffer again on a further redirect.
  const again = typeof body === 'object' ? new Blob([body]) : body
  const init = {
    ...call.envelope, ...call.init, headers, method: toGet ? 'GET' : method, body: toGet ? null : again
  }
  return stamp(await client.cache.sendDirect(to.href, init), { redirected: true })
}

function redirectError (): TypeError {
  return new TypeError('unexpected redirect')
}
