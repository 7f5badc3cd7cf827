// Reads a response in frames or in NDJSON, which is frames without bytes. Each byte is looked at once.
import type { MultiplexFrame } from '../../types/wire.js'
import { ignore } from './call.js'
import { hasType } from './media-type.js'

const LINE_FEED = 10

/** Calls `onFrame` for each frame as soon as it is whole, however the bytes are split into chunks. */
export async function readFrames (
  response: Response, onFrame: (head: MultiplexFrame, bytes: Uint8Array<ArrayBuffer>) => void, afterChunk?: () => void
): Promise<void> {
  const decoder = new TextDecoder()
  let line = ''
  let head: MultiplexFrame | undefined
  let bytes = new Uint8Array()
  let filled = 0

  function feed (chunk: Uint8Array): void {
    let at = 0
    while (at < chunk.length) {
      if (!head) {
        const end = chunk.indexOf(LINE_FEED, at)
        line += decoder.decode(chunk.subarray(at, end < 0 ? undefined : end), { stream: end < 0 })
        if (end < 0) return
        head = JSON.parse(line) as MultiplexFrame
        bytes = new Uint8Array(head.length)
        filled = 0
        line = ''
        at = end + 1
      }
      const part = chunk.subarray(at, at + bytes.length - filled)
      bytes.set(part, filled)
      filled += part.length
      at += part.length
      if (filled < bytes.length) return
      onFrame(head, bytes)
      head = undefined
    }
  }

  // Not pipeTo(): under happy-dom, the global WritableStream is not a web stream. Some polyfills have no streams.
  const reader = response.body?.getReader?.()
  if (!reader) feed(new Uint8Array(await response.arrayBuffer()))
  try {
    for (let chunk = await reader?.read(); chunk?.value; chunk = await reader?.read()) {
      feed(chunk.value)
      afterChunk?.()
    }
  } catch (error) {
    reader?.cancel().catch(ignore)
    throw error
  }
  // The last line of NDJSON needs no line feed.
  if (line !== '' && hasType(response, /ndjson/)) feed(Uint8Array.of(LINE_FEED))
}
