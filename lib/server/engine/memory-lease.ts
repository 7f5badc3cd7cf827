import type { IncomingHttpHeaders } from 'node:http'

/** What one batch holds of the server's memory, in bytes. features/memory keeps the count. */
export interface MemoryLease {
  /** What each further call of the batch takes. */
  readonly callBytes: number
  /** Before `body` is parsed. Gives a promise unless it plainly fits, which rejects if it finds no room. */
  admit: (body: Buffer) => Promise<void> | undefined
  /** Counts the parsed body once more. */
  addCopyOfBody: () => void
  /** Before any call runs. Throws the error that refuses the batch. */
  claimCalls: (calls: number, links: number, headers: IncomingHttpHeaders) => void
  /** Whether the server has room for this much more. */
  fits: (bytes: number) => boolean
  /** Counts them if they fit, or if the batch is alone on the server. */
  take: (bytes: number) => boolean
  /** Counts what cannot be refused. */
  add: (bytes: number) => void
  giveBack: (bytes: number) => void
  /** Keeps the batch's items counted while a handler may still use them: until the returned function is called. */
  pin: () => () => void
  /** The reply has been sent, or never will be. */
  close: () => void
}

export const NO_ROOM = 'the server\'s batches hold as much memory as "maxHeldBytes" allows'
