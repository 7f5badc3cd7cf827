// How much memory batches may hold, given what the process has.
import { getHeapStatistics } from 'node:v8'
import { CALL_BYTES } from './weights.js'

const MB = 2 ** 20
/** Longer, and a client would do better to back off, or to ask another server. */
const MOST_WAIT_MS = 10_000
/** Enough for a chain of 10,000 references on a heap of 256 MB. */
const SHARE_FOR_ONE_BATCH = 0.6
/** The young generation's cap from each version of V8 on, as Node 26 and Node 24 report it. Before them it is 48. */
const YOUNG_MB = [['14.6', 96], ['13', 192]] as const

export interface MemoryRules {
  readonly maxHeldBytes: number
  /** The part of `maxHeldBytes` that calls must leave to results. */
  readonly forResults: number
  /** A batch that is alone may pass `maxHeldBytes`, so that a low one does not refuse everything. But not this. */
  readonly mostForOneBatch: number
  readonly mostCalls: number
  readonly waitMs: number
  readonly timeout: number
}

interface MemorySettings {
  readonly maxHeldBytes: number | undefined
  readonly maxResponseBytes: number
  readonly maxRequests: unknown
  readonly bodyLimit: number
  readonly timeout: number
}

export function rulesFor (settings: MemorySettings): MemoryRules {
  const { maxResponseBytes, timeout, maxRequests, bodyLimit } = settings
  const usable = usableBytes(getHeapStatistics().heap_size_limit, process.versions.v8, process.constrainedMemory())
  const mostCalls = typeof maxRequests === 'number' ? maxRequests : 100
  const oneFullBatch = bodyLimit + mostCalls * CALL_BYTES + maxResponseBytes
  // Text can take twice its bytes, a reply is copied on its way out, and the app needs memory too.
  const maxHeldBytes = settings.maxHeldBytes ?? Math.max(Math.floor(usable / 4), oneFullBatch)
  const forResults = Math.min(maxResponseBytes, Math.floor(maxHeldBytes / 4))
  const waitMs = Math.min(timeout, MOST_WAIT_MS)
  return { maxHeldBytes, forResults, mostForOneBatch: SHARE_FOR_ONE_BATCH * usable, mostCalls, waitMs, timeout }
}

/** The heap's limit includes the young generation, where nothing stays. V8 does not tell its size, only caps it. */
export function usableBytes (heapLimit: number, v8: string, containerLimit: number | undefined): number {
  const isFrom = (version: string): boolean => v8.localeCompare(version, 'en', { numeric: true }) >= 0
  const mostYoung = (YOUNG_MB.find(([version]) => isFrom(version))?.[1] ?? 48) * MB
  // A container also has to hold Node itself, the young generation and garbage.
  return Math.min(Math.max(heapLimit - mostYoung, heapLimit / 4), (containerLimit || Infinity) / 2)
}
