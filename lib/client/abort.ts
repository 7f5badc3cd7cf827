/**
 * Node 20's `fetch` never ends the reading of a body if its request is aborted just after the last byte.
 * React Native's signals have no reason, and it has whole bodies, so there the reading goes on.
 */
export function unlessAborted (reading: Promise<void>, signal: AbortSignal | null | undefined): Promise<void> {
  return new Promise((resolve, reject) => {
    const check = (): void => {
      if (signal?.reason !== undefined) reject(signal.reason)
    }
    check()
    signal?.addEventListener('abort', check)
    reading.then(resolve, reject).finally(() => signal?.removeEventListener('abort', check))
  })
}
