import type { MultiplexFrame } from '../../types/wire.js'
import { isWrite } from '../model/methods.js'

export type Body = string | Uint8Array<ArrayBuffer>

/** A result, whichever form it came in. */
export interface Result extends Pick<
  MultiplexFrame, 'statusCode' | 'headers' | 'requestPath' | 'error' | 'unrouted' | 'cookiesDropped'
> {
  body: Body
  results?: Result[]
  /** Its `set-cookie` lines, outside a browser. */
  cookies: Array<[name: string, line: string]>
}

/** What calls must agree on to share a batch. */
export interface Envelope {
  headers: Record<string, string>
  credentials: RequestCredentials
  mode: RequestMode
}

/** One call to `fetch`, from the queue to its answer. */
export interface Call {
  /** The call as it was made, whatever the caller does to its arguments later. */
  readonly request: Request
  readonly url: URL
  readonly envelope: Envelope
  /** The envelope as text. */
  readonly key: string
  /** The headers of its sub-request. */
  readonly headers: Record<string, string>
  /** The arguments that send it as plain `fetch` would. */
  readonly directArguments: () => [string | URL | Request, RequestInit?]
  /** A copy of its settings, for the request that follows a redirect. */
  readonly settings: RequestInit
  /** Its body, once that has been read. */
  body?: Body
  /** Its sub-request. A call that has none when its turn comes goes direct. */
  encoded?: string
  bytes: number
  /** The stored result whose ETag it sends. */
  cached?: Result
  /** The caller's promise. */
  readonly answer: Promise<Response>
  /** Settles it. Only the first use counts, and a later one does not call `make`. */
  readonly settle: (make: () => Response | Promise<Response>) => void
  settled: boolean
  /** Tells whichever stage holds the call that it was aborted. */
  onAbort?: () => void
}

export function createCall (parts: Omit<Call, 'bytes' | 'answer' | 'settle' | 'settled'>): Call {
  // The Request's copy of the signal, because Node warns about many listeners on the caller's own.
  const signal = parts.settings.signal && parts.request.signal
  const abort = (): void => {
    // React Native's signals have no reason.
    call.settle(() => Promise.reject(signal?.reason ?? Object.assign(new Error('Aborted'), { name: 'AbortError' })))
    call.onAbort?.()
  }
  let deliver: (answer: Promise<Response>) => void
  const call: Call = {
    ...parts,
    bytes: 0,
    answer: new Promise((resolve) => { deliver = resolve }),
    settled: false,
    settle (make) {
      if (call.settled) return
      call.settled = true
      signal?.removeEventListener('abort', abort)
      deliver((async () => make())())
    }
  }
  signal?.addEventListener('abort', abort)
  if (signal?.aborted) abort()
  return call
}

export const isWaiting = (call: Call): boolean => !call.settled
export const isWriteCall = (call: Call): boolean => isWrite(call.request)
/** The bytes of a batch of these calls. */
export const sizeOf = (calls: Call[]): number => calls.reduce((sum, call) => sum + call.bytes, 1)
export const isBodiless = (method: string): boolean => method === 'GET' || method === 'HEAD'
export const routeOf = ({ request, url }: Call): string => request.method + url.pathname
export function ignore (): void {}
