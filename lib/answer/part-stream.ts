// Copying a large answer into one block of fresh memory can cost as much as making it, so it leaves in parts.
// The app's onSend hooks get bytes either way: a hook may take any string for JSON, or rewrite it.
import { Readable } from 'node:stream'
import { lengthOf, toBuffer, type Part } from '../model/parts.js'

const MAX_BYTES_IN_ONE_BUFFER = 64_000

export function payloadOf (parts: readonly Part[]): Buffer | Readable {
  return lengthOf(parts) <= MAX_BYTES_IN_ONE_BUFFER ? toBuffer(parts) : new PartStream(parts, { keepsText: false })
}

/** Not `Readable.from`, whose closures keep the parts in memory until a full collection. */
export class PartStream extends Readable {
  readonly parts: readonly Part[]
  #next = 0

  constructor (parts: readonly Part[], { keepsText }: { keepsText: boolean }) {
    super({ objectMode: keepsText })
    this.parts = parts
  }

  override _read (): void {
    this.push(this.parts[this.#next++]?.body ?? null)
  }
}
