// HTTP/1.1 to one origin, over six connections as in a browser. It follows no redirect and adds no header.
import { once } from 'node:events'
import http, { type IncomingMessage } from 'node:http'
import https from 'node:https'
import type { Socket } from 'node:net'
import { brotliDecompressSync, unzipSync } from 'node:zlib'
import { withoutQuery } from '../model/path.js'
import type { Answer, Call } from './call.js'
import { Problem } from './problem.js'

const CONNECTIONS = 6
/** A little more than the plugin's default `timeout`. */
const TIMEOUT_MS = 35_000
const MAX_ANSWER_BYTES = 256 * 2 ** 20

export class Connections {
  readonly #origin: string
  readonly #protocol: typeof http | typeof https
  readonly #agent: http.Agent
  readonly #sockets = new Set<Socket>()

  constructor ({ origin, protocol }: URL) {
    this.#origin = origin
    this.#protocol = protocol === 'https:' ? https : http
    this.#agent = new this.#protocol.Agent({ keepAlive: true, maxSockets: CONNECTIONS })
  }

  /** Both ways, since the start. */
  get bytes (): number {
    return [...this.#sockets].reduce((sum, socket) => sum + socket.bytesRead + socket.bytesWritten, 0)
  }

  /** The body is as it came, so it may be compressed. */
  async send ({ method, target, headers: given, body }: Call, compressed: boolean): Promise<Answer> {
    const headers = { ...given, ...compressed && { 'accept-encoding': 'gzip, deflate, br' } }
    const request = this.#protocol.request(this.#origin, { method, path: target, headers, agent: this.#agent })
    // Node would leave the length off a GET or a DELETE.
    if (body !== undefined) request.setHeader('content-length', body.length)
    let timer: NodeJS.Timeout | undefined
    let cause: unknown
    request.on('error', (error) => { cause ??= error })
    request.once('socket', (socket) => {
      this.#sockets.add(socket)
      timer = setTimeout(() => request.destroy(new Error(`it took over ${TIMEOUT_MS / 1000} seconds`)), TIMEOUT_MS)
    })
    const fail = (error: unknown): never => {
      const { code, message } = (cause ?? error) as NodeJS.ErrnoException
      throw new Problem(`No answer from ${this.#origin} to ${method} ${withoutQuery(target)}: ${code ?? message}`)
    }
    const answered = once(request.end(body), 'response').then(([response]) => read(response))
    return await answered.catch(fail).finally(() => clearTimeout(timer))
  }

  close (): void {
    // Requests that still wait for a connection would open new ones.
    for (const waiting of Object.values(this.#agent.requests).flat()) waiting?.destroy()
    this.#agent.destroy()
  }
}

async function read (response: IncomingMessage): Promise<Answer> {
  const chunks: Buffer[] = []
  let size = 0
  for await (const chunk of response) {
    size += chunk.length
    if (size > MAX_ANSWER_BYTES) throw new Error(`it is over ${MAX_ANSWER_BYTES / 2 ** 20} MiB`)
    chunks.push(chunk)
  }
  const headers = Object.entries(response.headersDistinct).map(([name, values]) => [name, [values].flat().join(', ')])
  return { status: Number(response.statusCode), headers: Object.fromEntries(headers), body: Buffer.concat(chunks) }
}

export function unpacked ({ headers: { 'content-encoding': encoding }, body }: Answer): Buffer {
  if (encoding === 'br') return brotliDecompressSync(body)
  return encoding === 'gzip' || encoding === 'deflate' ? unzipSync(body) : body
}
