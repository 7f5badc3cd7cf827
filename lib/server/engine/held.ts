/** What one batch holds of the server's memory, in bytes. */
export interface Held {
  /** Whether the server has room for this much more. */
  fits: (bytes: number) => boolean
  /** Counts them if they fit, or if the batch is alone on the server. */
  take: (bytes: number) => boolean
  /** Counts what cannot be refused. */
  add: (bytes: number) => void
  giveBack: (bytes: number) => void
}

export const NO_ROOM = 'the server\'s batches hold as much memory as "maxHeldBytes" allows'
