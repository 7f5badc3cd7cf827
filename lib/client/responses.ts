// From a result to the Response that a direct call would give.
import type { MultiplexResult } from '../../types/wire.js'
import { isBodiless, type Call } from './call.js'

type Facts = Partial<Pick<Response, 'url' | 'redirected' | 'status' | 'ok' | 'statusText' | 'type'>>

/** Sets what no constructor can, on clones too. */
function stamp (response: Response, facts: Facts): Response {
  const clone = response.clone.bind(response)
  for (const [name, value] of Object.entries({ ...facts, clone: () => stamp(clone(), facts) })) {
    Object.defineProperty(response, name, { value, configurable: true, writable: true })
  }
  return response
}

function create (body: BodyInit, status: number, headers: HeadersInit, method: string, url: string): Response {
  const isEmpty = method === 'HEAD' || [204, 205, 304].includes(status)
  // HTTP allows statuses up to 999, and the constructor only to 599.
  return stamp(new Response(isEmpty ? null : body, { status: Math.min(status, 599), headers }), { status, type: 'basic', url: url.replace(/#.*/, '') })
}

export function toResponse ({ body, bodyEncoding, statusCode, headers, requestMethod }: MultiplexResult, url: string): Response {
  const bytes = bodyEncoding ? Uint8Array.from(atob(body), (char) => char.charCodeAt(0)) : new TextEncoder().encode(body)
  const encoding = headers['content-encoding']
  const content = bytes.length > 0 && (encoding === 'gzip' || encoding === 'deflate')
    ? new Blob([bytes]).stream().pipeThrough(new DecompressionStream(encoding))
    : bytes
  const hasLength = !/^[23]04/.test(statusCode) && requestMethod !== 'HEAD'
  return create(content, Number(statusCode), hasLength ? { ...headers, 'content-length': `${bytes.length}` } : headers, requestMethod, url)
}

/** Reads an answer that is not a batch's once, and makes a Response of it for each caller. */
export async function copies (response: Response): Promise<(request: Pick<Request, 'method' | 'url' | 'redirect'>) => Response> {
  const { status, statusText, headers, redirected } = response
  const bytes = await response.arrayBuffer()
  return ({ method, url, redirect }) => {
    if (redirected && redirect === 'error') throw redirectError()
    return stamp(create(bytes, status, headers, method, redirected ? response.url : url), { statusText, redirected })
  }
}

export function answerCall (call: Call, result: MultiplexResult): Response | Promise<Response> {
  const { request } = call
  const { error = '', headers, statusCode } = result
  // A refused call never reached its handler, and a read is safe to repeat. A write that may have run is not.
  const isReadable = !/TOO_LARGE/.test(error) && /^(gzip|deflate|identity)?$/.test(headers['content-encoding'] ?? '')
  if (/NOT_ALLOWED|INVALID/.test(error) || (!isReadable && /^(GET|HEAD|OPTIONS|QUERY)$/.test(request.method))) return call.direct()

  if (!/^30[12378]/.test(statusCode) || request.redirect === 'manual') return toResponse(result, request.url)
  if (request.redirect === 'error') throw redirectError()
  return headers.location === undefined ? toResponse(result, request.url) : follow(call, Number(statusCode), new URL(headers.location, request.url))
}

/** The first hop of the Fetch standard's "HTTP-redirect fetch". Plain fetch takes the rest. */
async function follow ({ request, direct }: Call, status: number, url: URL): Promise<Response> {
  if (!/^https?:/.test(url.href)) throw redirectError()
  const toGet = !isBodiless(request) && (status === 303 || (status < 303 && request.method === 'POST'))
  const headers = new Headers(request.headers)
  for (const name of request.headers.keys()) {
    if (toGet && name.startsWith('content-')) headers.delete(name)
    if (/^((proxy-)?authorization|cookie|host)$/.test(name) && url.origin !== new URL(request.url).origin) headers.delete(name)
  }
  const { method, credentials, mode, cache } = request
  // A Blob, because Node 20's fetch cannot send a buffer again on a further redirect.
  const body = toGet || isBodiless(request) ? null : await request.blob()
  return stamp(await direct(new Request(url, { method: toGet ? 'GET' : method, headers, body, credentials, mode, cache })), { redirected: true })
}

function redirectError (): TypeError {
  return new TypeError('The call was redirected, and may not follow')
}
