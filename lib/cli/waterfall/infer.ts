// Finds the waterfall of a page with the inference of `learn`, as if the recording were a visit.
import type { Read, Rule } from '../../learn/inference/model.js'
import { readPage, type PageUrl } from '../../learn/inference/page.js'
import { planFor, type PlannedStep } from '../../learn/inference/plan.js'
import { learnFrom } from '../../learn/inference/screens.js'
import type { ReceivedResponse, RecordedCall } from '../call.js'

export interface Waterfall {
  /** Empty when no read waits for another. */
  readonly steps: readonly PlannedStep[]
  readonly page: PageUrl
}

/** The URL that the page had, as far as its calls tell. */
export function pageUrlOf (calls: readonly RecordedCall[], origin: string): string {
  return calls.map(({ headers }) => `${headers.referer}`).find((url) => URL.canParse(url)) ?? origin
}

export function inferWaterfall (responses: ReadonlyMap<RecordedCall, ReceivedResponse>, url: string): Waterfall {
  const reads = [...responses].filter(([{ method }]) => method === 'GET').map((pair) => toRead(...pair))
  const visit = { url, reads, isNavigation: false, used: new Map<number, boolean>() }
  const screens = learnFrom(visit, [], () => false)
  // One visit gives the better guess of a value's source, but `learn` keeps some constants only from the second.
  const confirmed = learnFrom(visit, screens, () => false).flatMap(({ rules }) => rules)
  const rules = screens.flatMap(({ rules }) => rules).map((rule): Rule => {
    const again = confirmed.find(({ id }) => id === rule.id)
    return { ...rule, slots: rule.slots.map((slot, place) => ({ ...slot, text: again?.slots[place]?.text })) }
  })
  const page = readPage(url)
  return { steps: planFor(rules, { page, group: 0, isNavigation: false, mayPreload: () => true }), page }
}

function toRead ({ target, headers: { accept }, recorded }: RecordedCall, { status, body }: ReceivedResponse): Read {
  const { start = 0, end = Infinity } = recorded ?? {}
  const headers: Read['headers'] = accept === undefined || accept.includes('*/*') ? {} : { accept }
  // A start is saved in whole milliseconds, and so may seem to come just before the end that it waited for.
  const ended = Math.max(end - 1, start + 0.5)
  return { url: target, headers, group: 0, start, end: ended, isLearnable: status < 300, json: String(body) }
}
