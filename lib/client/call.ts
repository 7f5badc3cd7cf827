import type { MultiplexFetchOptions } from '../../types/client.js'

export interface Config extends Required<Omit<MultiplexFetchOptions, 'endpoint' | 'order'>> {
  endpoint: URL
  order: MultiplexFetchOptions['order']
  inBrowser: boolean
}

/** One call to `fetch`, from the queue to its answer. */
export interface Call {
  readonly request: Request
  /** Sends it as plain `fetch` would. Its body is still unread. */
  readonly direct: (request?: Request) => Promise<Response>
  /** The caller's promise. */
  readonly answer: Promise<Response>
  /** Settles it. Only the first use counts, and a later one does not call `make`. */
  readonly settle: (make: () => Response | Promise<Response>) => void
  /** Its sub-request as JSON, once its body has been read. */
  json: string
  bytes: number
  settled: boolean
  /** Tells whichever stage holds the call that it was aborted. */
  onAbort?: () => void
}

export function createCall (request: Request, direct: Call['direct']): Call {
  const { signal } = request
  const abort = (): void => {
    call.settle(() => Promise.reject(signal.reason))
    call.onAbort?.()
  }
  let deliver: (answer: Promise<Response>) => void
  const call: Call = {
    request,
    direct,
    answer: new Promise((resolve) => { deliver = resolve }),
    json: '',
    bytes: 0,
    settled: false,
    settle (make) {
      if (call.settled) return
      call.settled = true
      signal.removeEventListener('abort', abort)
      deliver((async () => await make())())
    }
  }
  signal.addEventListener('abort', abort)
  return call
}

export const isWaiting = (call: Call): boolean => !call.settled
export const goDirect = (call: Call): void => call.settle(call.direct)
export const isBodiless = (request: Request): boolean => request.method === 'GET' || request.method === 'HEAD'
