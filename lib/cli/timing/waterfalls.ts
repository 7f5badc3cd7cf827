// Finds the reads whose URLs hold a value out of an earlier answer.
import { MAX_DEPTH, isContainer, tryParse } from '../../shared/json/json.js'
import type { Answer, RecordedCall } from '../call.js'
import { hadEndedBefore } from './page.js'

/** The server's default `maxRequests` must leave room for them. */
const MAX_CALLS_OF_A_STEP = 90
/** The parts of a URL that may be a value: a segment of its path, or a value in its query. */
const SLOT = /(?<=^[^?]*\/)[^/?]+|(?<=\?(?:.*&)?[^=&]+=)[^&]+/g

/** One line of a preload. */
export interface WaterfallStep {
  /** With `{value}` where the value goes. */
  readonly path: string
  readonly calls: readonly RecordedCall[]
  readonly link?: Link
}

interface Link {
  readonly source: WaterfallStep
  /** The way to the value in a body of the source. `null` stands for each element of a list. */
  readonly keys: ReadonlyArray<string | null>
}

/** The values of an answer, by their keys as JSON. */
type Values = Map<string, Set<string>>

export function findWaterfalls (answers: ReadonlyMap<RecordedCall, Answer>): WaterfallStep[] {
  const reads = [...answers.keys()].filter(({ method }) => method === 'GET')
  const values = new Map(reads.map((call) => [call, valuesIn(tryParse(String(answers.get(call)?.body)))]))
  const stepOf = new Map<RecordedCall, WaterfallStep>()
  const steps = new Set<WaterfallStep>()

  function * candidates (call: RecordedCall, from: RecordedCall): Generator<WaterfallStep> {
    const source = stepOf.get(from) ?? { path: from.target, calls: [from] }
    for (const { 0: slot, index } of call.target.matchAll(SLOT)) {
      const [before, after] = [call.target.slice(0, index), call.target.slice(index + slot.length)]
      for (const [keys, own] of values.get(from) as Values) {
        if (!own.has(decoded(slot))) continue
        const all = new Set(source.calls.flatMap((one) => [...values.get(one)?.get(keys) ?? []]))
        const valueOf = ({ target }: RecordedCall): string =>
          decoded(target.slice(before.length, target.length - after.length))
        const calls = reads.filter((other) => !stepOf.has(other) && !source.calls.includes(other) &&
          other.target.startsWith(before) && other.target.endsWith(after) && all.has(valueOf(other)))
        // A page that shows three rows of a long list must not preload all.
        if (all.size > Math.min(2 * new Set(calls.map(valueOf)).size, MAX_CALLS_OF_A_STEP)) continue
        yield { path: `${before}{value}${after}`, calls, link: { source, keys: JSON.parse(keys) } }
      }
    }
  }

  for (const call of reads) {
    if (stepOf.has(call)) continue
    const found = reads.filter((from) => hadEndedBefore(from, call)).flatMap((from) => [...candidates(call, from)])
    const [best] = found.sort((one, other) => other.calls.length - one.calls.length)
    for (const step of best?.link ? [best.link.source, best] : []) {
      steps.add(step)
      for (const one of step.calls) stepOf.set(one, step)
    }
  }
  return [...steps]
}

function valuesIn (value: unknown, keys: Link['keys'] = [], found: Values = new Map()): Values {
  if (typeof value === 'string' || typeof value === 'number') {
    const place = JSON.stringify(keys)
    found.set(place, (found.get(place) ?? new Set()).add(String(value)))
  } else if (isContainer(value) && keys.length < MAX_DEPTH) {
    for (const [key, part] of Object.entries(value)) valuesIn(part, [...keys, Array.isArray(value) ? null : key], found)
  }
  return found
}

function decoded (text: string): string {
  return String(new URLSearchParams(`a=${text.replaceAll('+', '%2B')}`).get('a'))
}
