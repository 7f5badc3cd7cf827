import type { IncomingHttpHeaders } from 'node:http'

/** What one batch holds of the server's memory, in bytes. features/memory keeps the count. */
export interface MemoryLease {
  /** What each further call of the batch takes. */
  readonly callBytes: number
  /** Before the body is read. Gives a promise if the batch has to wait, which rejects when that takes too long. */
  waitToRead: (headers: IncomingHttpHeaders, bodyLimit: number) => Promise<void> | undefined
  /** The same before `body` is parsed, when its weight is known. Throws if it could never fit. */
  admit: (body: Buffer) => Promise<void> | undefined
  /** Counts the parsed body once more. */
  addCopyOfBody: () => void
  /** Before any call runs. Throws the error that refuses the batch. */
  claimCalls: (calls: number, links: number) => void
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
