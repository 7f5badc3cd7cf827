// Requests to one origin, as a browser connects: one HTTP/2 session if the server offers that, or else six connections.
import http from 'node:http'
import http2 from 'node:http2'
import https from 'node:https'
import type { Socket } from 'node:net'
import { pipeline, type Readable, type Transform } from 'node:stream'
import { createBrotliDecompress, createUnzip } from 'node:zlib'
import { MAX_CONNECTIONS } from '../../shared/http/limits.js'
import { withoutQuery } from '../../shared/http/path.js'
import type { ReceivedResponse, RecordedCall } from '../call.js'
import { Problem } from '../problem.js'

export type Protocol = 'HTTP/2' | 'HTTP/1.1'
export type Incoming = Omit<ReceivedResponse, 'body'> & { readonly body: Readable }

/** A little more than the plugin's default `timeout`. */
const TIMEOUT_MS = 35_000
const MAX_RESPONSE_BYTES = 256 * 2 ** 20
const MAX_REFUSALS = 5
const UNTRUSTED = /SELF_SIGNED|UNABLE_TO_(VERIFY|GET_ISSUER)/

export class ConnectionPool {
  readonly #url: URL
  readonly #agent: http.Agent
  readonly #sockets = new Set<Socket>()
  #protocol: Protocol = 'HTTP/1.1'
  #session: http2.ClientHttp2Session | undefined

  constructor (url: URL) {
    this.#url = url
    this.#agent = new (this.#isSecure ? https : http).Agent({ keepAlive: true, maxSockets: MAX_CONNECTIONS })
  }

  get protocol (): Protocol {
    return this.#protocol
  }

  /** For a service, which has no browser's limit. */
  allowConnections (count: number): void {
    this.#agent.maxSockets = this.#agent.maxFreeSockets = count
  }

  /** Both ways, since the start. */
  get bytes (): number {
    return [...this.#sockets].reduce((sum, socket) => sum + socket.bytesRead + socket.bytesWritten, 0)
  }

  /** Sends the first request, over the best protocol that the server takes. It must be harmless to repeat. */
  async open (call: RecordedCall): Promise<ReceivedResponse> {
    // With TLS a server that has both offers HTTP/2. Without, only one that has nothing else is worth trying so.
    this.#protocol = this.#isSecure ? 'HTTP/2' : 'HTTP/1.1'
    return await this.send(call).catch(async (first: unknown) => {
      this.#protocol = this.#isSecure ? 'HTTP/1.1' : 'HTTP/2'
      return await this.send(call).catch((second: unknown) => { throw this.#isSecure ? second : first })
    })
  }

  /** It follows no redirect, and adds no header. */
  async send (call: RecordedCall, timeoutMs = TIMEOUT_MS): Promise<ReceivedResponse> {
    const { body, ...head } = await this.start(call, timeoutMs)
    const chunks: Buffer[] = []
    let size = 0
    try {
      for await (const chunk of body) {
        size += chunk.length
        if (size > MAX_RESPONSE_BYTES) throw new Error(`it is over ${MAX_RESPONSE_BYTES / 2 ** 20} MiB`)
        chunks.push(chunk)
      }
    } catch (error) {
      throw this.#problem(call, error)
    }
    return { ...head, body: Buffer.concat(chunks) }
  }

  /** Resolves at the head of the response. Its body is decompressed as it comes. */
  async start (call: RecordedCall, timeoutMs = TIMEOUT_MS, retries = 0): Promise<Incoming> {
    const request = this.#protocol === 'HTTP/2' ? this.#overHttp2(call) : this.#overHttp1(call)
    const timer = setTimeout(() => request.destroy(new Error(`it took over ${timeoutMs / 1000} seconds`)), timeoutMs)
    const head = await new Promise<http.IncomingMessage | http.IncomingHttpHeaders>((resolve, reject) => {
      // An error is costly to make, and `--load` must not be slowed by one for each call.
      const onClose = (): void => reject(new Error('it was closed'))
      request.on('error', reject).on('response', resolve).on('close', onClose)
      request.on('response', () => request.off('close', onClose)).on('close', () => clearTimeout(timer))
      request.end(call.body)
    }).catch((error: unknown) => {
      if (!wasRefused(request) || retries === MAX_REFUSALS) throw this.#problem(call, error)
    })
    if (head === undefined) return this.start(call, timeoutMs, retries + 1)

    const isHttp1 = head instanceof http.IncomingMessage
    const { 'set-cookie': cookies = [], ':status': status, ...others } = isHttp1 ? head.headers : head
    const headers = Object.fromEntries(Object.entries(others).map(([name, value]) => [name, String(value)]))
    const raw = isHttp1 ? head : request as Readable
    const decoder = call.method === 'HEAD' ? undefined : decoderFor(headers['content-encoding'])
    const body = decoder ? pipeline(raw, decoder, () => {}) : raw
    return { status: Number(isHttp1 ? head.statusCode : status), headers, cookies, body }
  }

  close (): void {
    // Requests that still wait for a connection would open new ones.
    for (const waiting of Object.values(this.#agent.requests).flat()) waiting?.destroy()
    this.#agent.destroy()
    this.#session?.destroy()
    for (const socket of this.#sockets) socket.destroy()
  }

  get #isSecure (): boolean {
    return this.#url.protocol === 'https:'
  }

  #overHttp1 ({ method, target: path, headers, body }: RecordedCall): http.ClientRequest {
    const options = { method, path, headers, agent: this.#agent }
    const request = (this.#isSecure ? https : http).request(this.#url.origin, options)
    // Node would leave the length off a GET or a DELETE.
    if (body !== undefined) request.setHeader('content-length', body.length)
    return request.once('socket', (socket) => this.#sockets.add(socket))
  }

  #overHttp2 ({ method, target, headers, body }: RecordedCall): http2.ClientHttp2Stream {
    if (this.#session === undefined || this.#session.closed || this.#session.destroyed) {
      // Node's default window would hold large responses back, and a browser's does not.
      const options = { settings: { initialWindowSize: 2 ** 23 } }
      const session = http2.connect(this.#url.origin, options, (_session, socket) => {
        this.#sockets.add(socket)
        session.setLocalWindowSize(2 ** 24)
      })
      // Each request hears of the error too.
      this.#session = session.on('error', () => {})
    }
    const length = body && { 'content-length': body.length }
    return this.#session.request({ ':method': method, ':path': target, ...headers, ...length }, { endStream: !body })
  }

  #problem ({ method, target }: RecordedCall, error: unknown): Problem {
    const { code, message } = error as NodeJS.ErrnoException
    const hint = UNTRUSTED.test(`${code}`) ? '. To trust your own certificate, name it in NODE_EXTRA_CA_CERTS' : ''
    const cause = code?.startsWith('Z_') === false ? code : message
    return new Problem(`No answer from ${this.#url.origin} to ${method} ${withoutQuery(target)}: ${cause}${hint}`)
  }
}

/** After a GOAWAY, such as nginx sends every 1,000 requests, a refused stream has not run and may be sent again. */
function wasRefused (request: http.ClientRequest | http2.ClientHttp2Stream): boolean {
  return 'rstCode' in request && request.rstCode === http2.constants.NGHTTP2_REFUSED_STREAM
}

function decoderFor (encoding: string | undefined): Transform | undefined {
  if (encoding === 'br') return createBrotliDecompress()
  return encoding === 'gzip' || encoding === 'deflate' ? createUnzip() : undefined
}
