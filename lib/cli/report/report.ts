import type { Throughput } from '../load/throughput.js'
import type { Protocol } from '../net/connections.js'
import type { Safety } from '../safety/compare.js'
import type { PageWay, Ways } from '../timing/ways.js'

/** What `--json` prints. */
export interface Report extends Safety {
  readonly calls: number
  /** How many the client sends for one load of the page. */
  readonly batches: number
  /** How many entries of the file were left out, by reason. */
  readonly leftOut: Record<string, number>
  /** How many direct calls got each status. */
  readonly statuses: Record<number, number>
  readonly protocol: Protocol
  readonly rounds: number
  /** `null` when the timing could not be finished. */
  readonly ways: Ways | null
  /** The timed responses whose status was not the one from the comparison. */
  readonly changedStatuses: number
  /** A sentence for each place where a response feeds later URLs. */
  readonly waterfalls: readonly string[]
  /** The statement that fetches those in one round trip. */
  readonly preload: string | null
  /** With `--load`. */
  readonly load?: readonly Throughput[]
  readonly bestSize?: number
  readonly pays: boolean
  readonly verdict: string
}

export const TITLES: Record<PageWay, string> = {
  direct: 'plain fetch', batched: 'batched', preloaded: 'with preload', learned: 'with learn'
}

export const titleOfSize = (size: number): string => size === 1 ? 'direct' : `batches of ${size}`

export function counted (count: number, one: string, many: string): string {
  return `${count} ${count === 1 ? one : many}`
}

export function describeCalls ({ calls, batches, statuses, load }: Report): string {
  const got = Object.entries(statuses).map(([status, count]) => `${count} × ${status}`).join(', ')
  const how = batches === 0 ? ', which the client sends directly' : ` in ${counted(batches, 'batch', 'batches')}`
  return `${counted(calls, 'call', 'calls')}${load ? '' : how}. Statuses: ${got}.`
}

export function describeSafety ({ safe, differences }: Report): string {
  if (safe === null) return 'Is it safe? Cannot tell.'
  if (safe) return 'Is it safe? Yes: batched and direct answers agree.'
  return `Is it safe? No: the answers differ in ${counted(differences.length, 'place', 'places')}.`
}

export function hintsFor ({ differences }: Report): string[] {
  const has = (pattern: RegExp): boolean =>
    differences.some(({ where, batched }) => where === 'status' && pattern.test(batched))
  const hints: string[] = []
  if (has(/NOT_ALLOWED|INVALID_REQUEST/)) {
    hints.push('The client sends a call that the plugin refuses again directly, one round trip later.')
  }
  if (has(/^404/)) hints.push('If a proxy takes a prefix off each path, name it in the option "publicPrefix".')
  return hints
}
