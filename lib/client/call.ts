import type { CallReport } from '../../types/client.js'
import { isWrite } from '../shared/http/methods.js'
import type { Preloaded } from '../shared/preload/preloading.js'
import type { Input } from './arguments.js'

export type Body = string | Uint8Array<ArrayBuffer>

/** A result, whichever form it came in. */
export interface ClientResult extends Preloaded {
  body: Body
  results?: ClientResult[]
  /** Its `set-cookie` lines, outside a browser. */
  cookies: string[]
}

/** What calls must agree on to share a batch. */
export interface SharedInit
  extends Pick<RequestInit, 'credentials' | 'mode' | 'cache' | 'priority' | 'referrerPolicy'> {
  headers: Record<string, string>
}

/** A call as it was made, whatever the caller does to its arguments later. */
export interface Snapshot {
  readonly request: Request
  readonly url: URL
  /** A copy of its second argument. */
  readonly init: RequestInit
  readonly envelope: SharedInit
  /** The headers of its sub-request. */
  readonly headers: Record<string, string>
  /** The arguments that send it as plain `fetch` would, given the body that has been read. */
  readonly directArguments: (body: Body | undefined) => [Input, RequestInit?]
}

type MakeResponse = () => Response | Promise<Response>

/** One call to `fetch`, from the queue to its response. */
export interface Call extends Snapshot {
  /** The envelope as text. */
  readonly key: string
  /** Resolves when its body has been read, or it is aborted. */
  reading?: Promise<unknown>
  /** Its body, once that has been read. */
  body?: Body
  /** Its sub-request as JSON. A call that has none when its turn comes goes direct. */
  encoded?: string
  /** What it adds to a batch. */
  bytes: number
  /** Set when it is sent. */
  way?: CallReport['way']
  /** Why it goes direct. */
  reason?: string
  /** How it differs from a preloaded call that it nearly matches. */
  nearMiss?: string
  /** The stored result whose ETag it sends. */
  cached?: ClientResult
  /** The caller's promise. */
  readonly response: Promise<Response>
  /** Runs `job` in the async context in which the call was made. */
  readonly inOwnContext: (job: () => void) => void
  /** Settles it with what `make` gives in that context. Only the first use counts. */
  readonly settle: (make: MakeResponse) => void
  isSettled: boolean
  /** Tells whichever stage holds the call that it was aborted. */
  onAbort?: () => void
}

export function createCall (snapshot: Snapshot): Call {
  // The Request's copy of the signal, because Node warns about many listeners on the caller's own.
  const signal = snapshot.init.signal && snapshot.request.signal
  const abort = (): void => {
    // React Native's signals have no reason.
    call.settle(() => Promise.reject(signal?.reason ?? Object.assign(new Error('Aborted'), { name: 'AbortError' })))
    call.onAbort?.()
  }
  let deliver: (response: Promise<Response>) => void
  // Not a spread: in Node 20, a copy that is made so is slow to take more fields.
  const call: Call = Object.assign(snapshot, {
    key: JSON.stringify(snapshot.envelope),
    bytes: 0,
    response: new Promise<Response>((resolve) => { deliver = resolve }),
    isSettled: false,
    inOwnContext: captureContext(),
    settle (make: MakeResponse) {
      if (call.isSettled) return
      call.isSettled = true
      signal?.removeEventListener('abort', abort)
      call.inOwnContext(() => deliver((async () => make())()))
    }
  })
  signal?.addEventListener('abort', abort)
  if (signal?.aborted) abort()
  return call
}

/**
 * On a server, a wrapper of `fetch` may take its user's token from the async context, so it must not run in that of
 * another call. In every runtime, the callback of a promise runs in the context in which it was attached.
 */
function captureContext (): (job: () => void) => void {
  const jobs: Array<() => void> = []
  let wake = ignore
  const listen = (): void => {
    new Promise<void>((resolve) => { wake = resolve }).then(() => {
      listen()
      for (const job of jobs.splice(0)) job()
    })
  }
  listen()
  return (job) => {
    jobs.push(job)
    wake()
  }
}

export const isWaiting = (call: Call): boolean => !call.isSettled
export const isWriteCall = (call: Call): boolean => isWrite(call.request)
export const isReadCall = (call: Call): boolean => !isWriteCall(call)
/** The bytes of a batch of these calls. */
export const sizeOf = (calls: Call[]): number => calls.reduce((sum, call) => sum + call.bytes, '['.length)
/** The reason for going direct, where one header or setting is the cause. */
export const because = (name: string): string => `Its "${name}" needs a request of its own`
export function ignore (): void {}
