// Clients for the load. Node's own HTTP/1.1 client is slower than the server, and a server that
// waits for its client spends more CPU on each call, which would flatter batching.
import { once } from 'node:events'
import http2 from 'node:http2'
import net from 'node:net'
import { gunzipSync } from 'node:zlib'
import type { Exchange, HeaderList } from './exchanges.js'

const TIMEOUT_MS = 60_000
const CRLF = '\r\n'
const LAST_CHUNK = '\r\n0\r\n\r\n'

export type Lane = (exchange: Exchange) => Promise<void>

/** Each lane has one request in flight, and checks its response. */
export interface Lanes {
  readonly lanes: Lane[]
  close: () => void
}

type RawResponse = [status: number, body: string]

function headersOf ({ headers, body }: Exchange): HeaderList {
  return body === undefined ? headers : { ...headers, 'content-length': `${Buffer.byteLength(body)}` }
}

export async function overHttp1 (port: number, count: number): Promise<Lanes> {
  const encoded = new WeakMap<Exchange, Buffer>()
  const encode = (exchange: Exchange): Buffer => {
    const { method, path, body = '' } = exchange
    const headers = Object.entries({ host: `127.0.0.1:${port}`, connection: 'keep-alive', ...headersOf(exchange) })
    const lines = [`${method} ${path} HTTP/1.1`, ...headers.map((entry) => entry.join(': ')), '', body]
    const bytes = Buffer.from(lines.join(CRLF))
    encoded.set(exchange, bytes)
    return bytes
  }
  const connect = (): net.Socket => net.connect({ port, host: '127.0.0.1', noDelay: true, timeout: TIMEOUT_MS })
  const sockets = Array.from({ length: count }, connect)
  await Promise.all(sockets.map((socket) => once(socket, 'connect')))
  return {
    close: () => { for (const socket of sockets) socket.destroy() },
    lanes: sockets.map((socket) => {
      const next = responsesOf(socket)
      return async (exchange) => {
        socket.write(encoded.get(exchange) ?? encode(exchange))
        exchange.check(...await next())
      }
    })
  }
}

/** Reads just as much HTTP as these servers speak. Each character of the text is one byte. */
function responsesOf (socket: net.Socket): () => Promise<RawResponse> {
  let waiter: { resolve: (response: RawResponse) => void, reject: (error: Error) => void } | undefined
  let text = ''
  let head: string | undefined
  let length = NaN
  socket.on('timeout', () => socket.destroy(new Error('The server did not answer')))
  socket.on('error', (error) => waiter?.reject(error))
  socket.on('close', () => waiter?.reject(new Error('The server closed the connection')))
  socket.on('data', (chunk: Buffer) => {
    const part = chunk.toString('latin1')
    text += part
    if (head === undefined) {
      const end = text.indexOf(CRLF + CRLF)
      if (end === -1) return
      head = text.slice(0, end)
      text = text.slice(end + 2 * CRLF.length)
      length = Number(/content-length: (\d+)/i.exec(head)?.[1])
    }
    const isChunked = Number.isNaN(length)
    const isWhole = isChunked ? part.endsWith('\n') && text.endsWith(LAST_CHUNK) : text.length >= length
    if (!isWhole) return
    const body = isChunked ? joinChunks(text) : text
    const isPacked = head.includes('content-encoding: gzip')
    const status = Number(head.split(' ', 2)[1])
    waiter?.resolve([status, isPacked ? gunzipSync(Buffer.from(body, 'latin1')).toString('latin1') : body])
    text = ''
    head = undefined
  })
  return () => new Promise((resolve, reject) => { waiter = { resolve, reject } })
}

function joinChunks (text: string): string {
  let body = ''
  for (let at = 0; at < text.length;) {
    const start = text.indexOf(CRLF, at) + CRLF.length
    const end = start + parseInt(text.slice(at, start), 16)
    body += text.slice(start, end)
    at = end + CRLF.length
  }
  return body
}

/** One connection, with `count` streams at a time. */
export async function overHttp2 (port: number, count: number): Promise<Lanes> {
  const session = http2.connect(`http://127.0.0.1:${port}`, { maxSessionMemory: 100 })
  session.setTimeout(TIMEOUT_MS, () => session.destroy(new Error('The server did not answer')))
  await once(session, 'remoteSettings')
  const lane: Lane = async (exchange) => {
    exchange.check(...await new Promise<RawResponse>((resolve, reject) => {
      let status = 0
      let body = ''
      const stream = session.request({ ':method': exchange.method, ':path': exchange.path, ...headersOf(exchange) })
      stream.on('response', (head) => { status = Number(head[':status']) })
      stream.on('data', (chunk: Buffer) => { body += chunk.toString('latin1') })
      stream.on('end', () => resolve([status, body])).on('error', reject)
      if (exchange.body !== undefined) stream.end(exchange.body)
    }))
  }
  return { lanes: Array.from({ length: count }, () => lane), close: () => session.destroy() }
}
