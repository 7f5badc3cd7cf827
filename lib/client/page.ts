// The life of a page. Plain `fetch` would have sent a call at once, so nothing may still wait when the page goes.

/** Browsers allow 64 KB of requests that outlive a page. */
const MAX_KEPT_ALIVE_BYTES = 64_000

/** The event by which the page has just been hidden or left. */
let lastEvent: string | undefined
let keptAliveBytes = 0

/** Waits for `promise`, but only until one of the page's `events`. Tells whether one of those came. */
export function untilPageEvent (promise: Promise<unknown>, ...events: string[]): Promise<boolean> {
  const page = globalThis.document?.defaultView
  return new Promise((resolve) => {
    const end = (): void => {
      for (const name of events) page?.removeEventListener(name, onEvent)
      resolve(lastEvent !== undefined)
    }
    const onEvent = ({ type }: Event): void => {
      lastEvent = type
      // This fires only if the page lives on.
      setTimeout(() => {
        lastEvent = undefined
        keptAliveBytes = 0
      })
      end()
    }
    for (const name of events) page?.addEventListener(name, onEvent)
    if (lastEvent === 'pagehide') end()
    promise.then(end)
  })
}

/** The setting that lets a request of this size outlive a page that may be going, as far as the quota goes. */
export function keepAlive (bytes: number): { keepalive: true } | undefined {
  if (!lastEvent || keptAliveBytes + bytes > MAX_KEPT_ALIVE_BYTES) return undefined
  keptAliveBytes += bytes
  return { keepalive: true }
}
