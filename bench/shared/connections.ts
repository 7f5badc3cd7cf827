// Clients for the load. Node's own HTTP/1.1 client is slower than the server, and a server that
// waits for its client spends more CPU on each call, which would flatter batching.
import { once } from 'node:events'
import http2 from 'node:http2'
import net from 'node:net'
import type { Exchange } from './ways.js'

const TIMEOUT_MS = 60_000

/** Each lane has one request in flight, and checks its answer. */
export interface Lanes {
  readonly lanes: Array<(exchange: Exchange) => Promise<void>>
  close: () => void
}

type Headers = Readonly<Record<string, string>>

const withBody = (headers: Headers, { body }: Exchange): Headers =>
  body === undefined ? headers : { ...headers, 'content-type': 'application/json', 'content-length': `${Buffer.byteLength(body)}` }

export async function overHttp1 (port: number, count: number, headers: Headers): Promise<Lanes> {
  const encoded = new WeakMap<Exchange, Buffer>()
  const encode = (exchange: Exchange): Buffer => {
    const lines = Object.entries({ host: `127.0.0.1:${port}`, connection: 'keep-alive', ...withBody(headers, exchange) }).map((entry) => entry.join(': '))
    const bytes = Buffer.from([`${exchange.method} ${exchange.path} HTTP/1.1`, ...lines, '', exchange.body ?? ''].join('\r\n'))
    encoded.set(exchange, bytes)
    return bytes
  }
  const sockets = Array.from({ length: count }, () => net.connect({ port, host: '127.0.0.1', noDelay: true, timeout: TIMEOUT_MS }))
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

/** Reads just as much HTTP as these servers speak: ASCII bodies, with a length or in chunks. */
function responsesOf (socket: net.Socket): () => Promise<[status: number, body: string]> {
  let waiter: { resolve: (response: [number, string]) => void, reject: (error: Error) => void } | undefined
  let [text, start, length] = ['', 0, NaN]
  socket.on('timeout', () => socket.destroy(new Error('The server did not answer')))
  socket.on('error', (error) => waiter?.reject(error))
  socket.on('close', () => waiter?.reject(new Error('The server closed the connection')))
  socket.on('data', (chunk: Buffer) => {
    const part = chunk.toString('latin1')
    text += part
    if (start === 0) {
      const end = text.indexOf('\r\n\r\n')
      if (end === -1) return
      start = end + 4
      length = Number(/content-length: (\d+)/i.exec(text.slice(0, end))?.[1])
    }
    const isChunked = Number.isNaN(length)
    if (isChunked ? !part.endsWith('\n') || !text.endsWith('\r\n0\r\n\r\n') : text.length < start + length) return
    const body = isChunked ? text.slice(start).split('\r\n').filter((_line, i) => i % 2 === 1).join('') : text.slice(start)
    waiter?.resolve([Number(text.slice(9, 12)), body])
    text = ''
    start = 0
  })
  return () => new Promise((resolve, reject) => { waiter = { resolve, reject } })
}

/** One connection, with `count` streams at a time. */
export async function overHttp2 (port: number, count: number, headers: Headers): Promise<Lanes> {
  const session = http2.connect(`http://127.0.0.1:${port}`, { maxSessionMemory: 100 })
  session.setTimeout(TIMEOUT_MS, () => session.destroy(new Error('The server did not answer')))
  await once(session, 'remoteSettings')
  const lane = async (exchange: Exchange): Promise<void> => {
    exchange.check(...await new Promise<[number, string]>((resolve, reject) => {
      let [status, body] = [0, '']
      const stream = session.request({ ':method': exchange.method, ':path': exchange.path, ...withBody(headers, exchange) })
      stream.on('response', (head) => { status = Number(head[':status']) })
      stream.on('data', (chunk: Buffer) => { body += chunk.toString('latin1') })
      stream.on('end', () => resolve([status, body])).on('error', reject)
      if (exchange.body !== undefined) stream.end(exchange.body)
    }))
  }
  return { lanes: Array.from({ length: count }, () => lane), close: () => session.destroy() }
}
