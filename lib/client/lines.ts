/** Calls `onLine` for each line as it arrives, an unterminated last one included. */
export async function readLines (response: Response, onLine: (line: string) => void): Promise<void> {
  const reader = (response.body as ReadableStream<BufferSource>).pipeThrough(new TextDecoderStream()).getReader()
  let pending = ''
  try {
    for (let done = false; !done;) {
      const chunk = await reader.read()
      done = chunk.done
      // Only the new text is searched, so a long line costs linear time.
      const [rest, ...starts] = (chunk.value ?? '\n').split('\n')
      pending += rest
      for (const start of starts) {
        if (pending.trim() !== '') onLine(pending)
        pending = start
      }
    }
  } finally {
    reader.cancel().catch(() => {})
  }
}
