// From a result to the Response that a direct call would give.
import { WITHOUT_BODY, isRedirect } from '../model/statuses.js'
import { isBodiless } from './arguments.js'
import type { Call, Result } from './call.js'
import type { Client } from './client.js'
import { isHttp, type Settings } from './settings.js'

type Facts = Partial<Pick<Response, 'url' | 'redirected' | 'status' | 'statusText' | 'type'>>

const PACKINGS = ['gzip', 'deflate']
/** `fetch` does not take these along to another origin. */
const FOR_ONE_ORIGIN = ['authorization', 'proxy-authorization', 'cookie', 'host']
/** A redirect that drops the body drops these with it. */
const ABOUT_THE_BODY = /^content-(encoding|language|location|type|length)$/

/** Sets what no constructor can, on clones too. */
function stamp (response: Response, facts: Facts): Response {
  const clone = response.clone.bind(response)
  for (const [name, value] of Object.entries({ clone: () => stamp(clone(), facts), ...facts })) {
    Object.defineProperty(response, name, { value, configurable: true, writable: true })
  }
  return response
}

function create (body: BodyInit, headers: HeadersInit, method: string, facts: Facts & { status: number }): Response {
  const isEmpty = method === 'HEAD' || WITHOUT_BODY.includes(facts.status)
  // HTTP allows statuses up to 999, and the constructor only to 599.
  const response = new Response(isEmpty ? null : body, { status: Math.min(facts.status, 599), headers })
  return stamp(response, facts)
}

/** Whether it is plain, or compressed in a way that `toResponse` undoes. */
export function isReadable ({ headers, decoded }: Result): boolean {
  const encoding = headers['content-encoding'] ?? 'identity'
  return decoded === true || encoding === 'identity' || PACKINGS.includes(encoding)
}

export function toResponse (result: Result, method: string, url: string, settings: Settings): Response {
  const { body, cookies } = result
  const status = Number(result.statusCode)
  const headers = Object.entries(result.headers)
  for (const line of cookies) headers.push(['set-cookie', line])
  if (typeof body !== 'string' && method !== 'HEAD' && status !== 204 && status !== 304) {
    headers.push(['content-length', `${body.length}`])
  }
  const encoding = result.headers['content-encoding'] as CompressionFormat
  const isPacked = PACKINGS.includes(encoding) && body.length > 0
  const content = isPacked ? new Blob([body]).stream().pipeThrough(new DecompressionStream(encoding)) : body
  return create(content, headers, method, { status, url, type: settings.isCrossOrigin ? 'cors' : 'basic' })
}

/** Reads an answer that is not a batch's. The function makes a Response of it for one caller. */
export async function copier (response: Response): Promise<(method: string, url: string) => Response> {
  const { status, statusText, headers, redirected, type } = response
  const body = await (response.body ? response.arrayBuffer() : response.text())
  return (method, url) =>
    create(body, headers, method, { status, statusText, type, redirected, url: redirected ? response.url : url })
}

export function answerCall (call: Call, result: Result, client: Client): Response | Promise<Response> {
  const { request: { method, redirect }, url } = call
  const status = Number(result.statusCode)
  const { location } = result.headers
  // As `fetch` does when CORS hides an answer.
  if (result.error === 'FST_MULTIPLEX_RESPONSE_HIDDEN') throw new TypeError(result.error)
  if (isRedirect(status) && redirect !== 'manual') {
    if (redirect === 'error') throw redirectError()
    if (location) return follow(call, status, new URL(location, url), client)
  }
  return toResponse(result, method, url.href, client.settings)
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
