import { goDirect, isWaiting, type Call, type Config } from './call.js'
import { encode, type Envelope } from './encode.js'
import { sendInTurn } from './transport.js'

/** The calls of one window that can share a batch. */
interface Window {
  readonly envelope: Envelope
  readonly calls: Set<Call>
  /** Bodies are read while the window is open; the calls keep their order meanwhile. */
  readonly encoding: Array<Promise<void>>
  readonly timer: ReturnType<typeof setTimeout>
  bytes: number
}

export interface Queue {
  add: (call: Call, envelope: Envelope, headers: Record<string, string>) => void
  flush: () => Promise<void>
}

export function createQueue (config: Config): Queue {
  const { maxBytes } = config
  const windows = new Map<string, Window>()

  async function close (key: string, window: Window): Promise<void> {
    if (windows.get(key) !== window) return
    windows.delete(key)
    clearTimeout(window.timer)
    await Promise.all(window.encoding)

    const batches: Call[][] = []
    let room = 0
    for (const call of [...window.calls].filter(isWaiting)) {
      if (call.bytes > room) {
        batches.push([])
        room = maxBytes - 1
      }
      (batches.at(-1) as Call[]).push(call)
      room -= call.bytes
    }
    await sendInTurn(batches, window.envelope, config)
  }

  function add (call: Call, envelope: Envelope, headers: Record<string, string>): void {
    const key = JSON.stringify(envelope)
    const window: Window = windows.get(key) ??
      { envelope, calls: new Set(), encoding: [], timer: setTimeout(() => close(key, window), config.windowMs), bytes: 1 }
    const leave = (): void => {
      window.calls.delete(call)
      window.bytes -= call.bytes
      if (window.calls.size === 0) close(key, window)
    }
    windows.set(key, window)
    window.calls.add(call)

    window.encoding.push(new Promise((resolve) => {
      // A body that never ends must not hold the others up after its call is aborted.
      call.onAbort = () => resolve(leave())
      encode(call.request, headers, maxBytes).catch(() => undefined).then((json = '') => {
        // One more for the comma or bracket that follows it.
        const bytes = new TextEncoder().encode(json).length + 1
        if (json === '' || bytes >= maxBytes || call.settled) {
          goDirect(call)
          leave()
        } else {
          call.json = json
          window.bytes += call.bytes = bytes
          if (window.bytes >= maxBytes) close(key, window)
        }
        resolve()
      })
    }))
    if (window.calls.size >= config.maxRequests) close(key, window)
  }

  return {
    add,
    async flush () {
      await Promise.all([...windows].map(([key, window]) => close(key, window)))
    }
  }
}
