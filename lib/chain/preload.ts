// Sends recorded reads at once, and gives each result to the first later call that would have got the same.
import type { CallFor } from '../../types/chain.js'
import type { BatchOptions, MultiplexFetch } from '../../types/client.js'
import type { MultiplexSubRequest } from '../../types/wire.js'
import { PRELOADING, type Preload, type Preloaded, type Preloading } from '../model/preloading.js'
import { Expected, plainUrl } from './expected.js'
import { READ, runRecording } from './record.js'
import { fail } from './stand-in.js'

const KEPT_MS = 10_000

/** Resolves when the batch is over, and never rejects. It throws for a recording that has a write. */
export function preload<Paths = unknown> (
  fetch: MultiplexFetch<Paths>, record: (call: CallFor<Paths>) => unknown, options: BatchOptions = {}
): Promise<void> {
  const client = (fetch as { [PRELOADING]?: Preloading })[PRELOADING] ?? fail('preload needs createMultiplexFetch()')
  const expected = runRecording(record).steps.map(({ sub, label }) => {
    if (!READ.test(`${sub.method}`)) fail(`preload cannot take a write: ${label}`)
    return new Expected(sub, options)
  })
  // What is read while a write is under way may be stale when that has ended.
  return client.writes > 0 || options.signal?.aborted ? Promise.resolve() : run(client, expected, options)
}

async function run (client: Preloading, expected: Expected[], options: BatchOptions): Promise<void> {
  const running = new Set(expected)
  const arrived = new Set<{ step: Expected, result: Preloaded, url: string }>()
  const waiting = new Map<(result?: Preloaded) => void, Request>()
  const controller = new AbortController()
  const [startedAt, cookies] = [Date.now(), visibleCookies()]

  /** Answers the call, if its result is here. */
  function offer (request: Request, goOn: (result?: Preloaded) => void): boolean {
    const wanted = plainUrl(request.url)
    const found = [...arrived].find(({ step, result, url }) => url === wanted && step.suits(request, result))
    if (!found) return false
    arrived.delete(found)
    goOn(found.result)
    return true
  }
  const mayCome = (request: Request): boolean => [...running].some((step) => step.mayAnswer(request))

  function settle (): void {
    for (const [goOn, request] of waiting) {
      if (!request.signal?.aborted && !offer(request, goOn)) {
        if (mayCome(request)) continue
        goOn()
      }
      waiting.delete(goOn)
    }
    if (running.size + arrived.size > 0) return
    client.live.delete(self)
    clearTimeout(timer)
    options.signal?.removeEventListener('abort', drop)
  }

  function drop (): void {
    running.clear()
    arrived.clear()
    controller.abort()
    settle()
  }

  const self: Preload = {
    drop,
    take (request, goOn) {
      // A timer may be late, as after the device has slept.
      if (Date.now() - startedAt >= KEPT_MS || visibleCookies() !== cookies) drop()
      if (offer(request, goOn)) settle()
      else if (mayCome(request)) waiting.set(goOn, request)
      else return false
      return true
    }
  }
  const timer = setTimeout(drop, KEPT_MS)
  // It must not keep Node running.
  Object(timer).unref?.()
  options.signal?.addEventListener('abort', drop)
  client.live.add(self)

  const onResult = (result: Preloaded, sub: MultiplexSubRequest): void => {
    const step = expected.find((one) => one.sub === sub) as Expected
    if (!running.has(step)) return
    for (const one of result.results ?? [result]) {
      if (isUsable(one)) arrived.add({ step, result: one, url: step.urlOf(one) })
    }
    if (result.element === undefined) running.delete(step)
    settle()
  }
  const subs = expected.map(({ sub }) => sub)
  await client.send(subs, { ...options, signal: controller.signal }, onResult).catch(() => {})
  running.clear()
  settle()
}

/** For all others, the call is made as usual. */
function isUsable ({ error, unrouted, cookiesDropped, decoded, headers }: Preloaded): boolean {
  const isReadable = decoded === true || /^(gzip|deflate|)$/.test(headers['content-encoding'] ?? '')
  return isReadable && !error && !unrouted && !cookiesDropped
}

/** It throws outside a page, and in a sandboxed one. */
function visibleCookies (): string | undefined {
  try {
    return document.cookie
  } catch {}
}
