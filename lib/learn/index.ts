// Remembers which reads each screen makes, and preloads them on its next visit.
import type { MultiplexFetch } from '../../types/client.js'
import type { LearnOptions, Learner } from '../../types/learn.js'
import type { MultiplexSubRequest } from '../../types/wire.js'
import { attempt } from '../shared/preload/attempt.js'
import type { PreloadInit } from '../shared/preload/expected.js'
import { Preload, preloadingOf } from '../shared/preload/preload.js'
import type { Screen, Visit } from './inference/model.js'
import { findScreen, readPage } from './inference/page.js'
import { planFor } from './inference/plan.js'
import { learnFrom } from './inference/screens.js'
import { Memory, ignoringErrors } from './memory.js'
import { Visits } from './visits.js'

export type * from '../../types/learn.js'

const MAX_INFERENCE_MS = 200
/** A server that gives one of these to a batch of reads will do so again. */
const LASTING = [200, 400, 404, 405, 413, 501]
const PAUSE_MS = 3_600_000

export function learn<Paths> (fetch: MultiplexFetch<Paths>, options: LearnOptions = {}): Learner {
  const client = preloadingOf(fetch)
  const { storage, shouldLearn = () => true, onPreload } = options
  for (const [name, value] of Object.entries({ shouldLearn, onPreload })) {
    if (value !== undefined && typeof value !== 'function') throw new TypeError(`"${name}" must be a function`)
  }
  if (client.observer) throw new TypeError('This client is learning already')
  const memory = new Memory(storage)
  /** Visits that have ended, and that wait for a later task. */
  const ended: Visit[] = []

  function infer (): void {
    for (const visit of ended.splice(0)) {
      const deadline = performance.now() + MAX_INFERENCE_MS
      const learnWith = (screens: Screen[]): Screen[] => learnFrom(visit, screens, () => performance.now() > deadline)
      ignoringErrors(() => {
        memory.load()
        // Stored rules that are damaged are given up.
        memory.knowledge.screens = attempt(() => learnWith(memory.knowledge.screens)) ?? learnWith([])
        memory.save()
      })
    }
  }

  const visits = new Visits((visit, isLeaving) => {
    if (visit.reads.length > 0 && ended.push(visit) === 1) setTimeout(infer)
    if (isLeaving) infer()
  })

  function startPreload (visit: Visit, group: number, init: PreloadInit, origin: string): Preload | undefined {
    const page = readPage(visit.url)
    // The visit that has just ended may be the only one of this screen.
    const isSimilar = ({ url }: Visit): boolean => readPage(url).segments.length === page.segments.length
    if (ended.some(isSimilar) && !findScreen(memory.knowledge.screens, page)) infer()
    const { screens, pausedUntil = 0, plainUntil = 0 } = memory.knowledge
    const mayPreload = ({ path, headers, refOptions }: MultiplexSubRequest): boolean =>
      !(refOptions && Date.now() < plainUntil) && shouldLearn(new Request(origin + path, { headers: { ...headers } }))
    const steps = planFor(findScreen(screens, page)?.rules ?? [], { ...visit, page, group, mayPreload })
    if (steps.length === 0 || Date.now() < pausedUntil || client.obstacle()) return undefined

    for (const { rule } of steps) visit.used.set(rule.id, false)
    const preload = new Preload(client, steps.map(({ sub }) => sub), init, (report, place) => {
      if (report.outcome === 'used') visit.used.set(Number(steps[place]?.rule.id), true)
      return onPreload?.(report)
    })
    preload.done.then((failure) => {
      if (!failure) return
      visit.used.clear()
      // An older server refuses `refOptions`, and may take the other steps.
      const isOlder = failure.cause === 400 && steps.some(({ sub }) => sub.refOptions)
      if (!LASTING.includes(failure.cause as number)) return
      memory.knowledge[isOlder ? 'plainUntil' : 'pausedUntil'] = Date.now() + PAUSE_MS
      memory.save()
    })
    return preload
  }

  client.observer = {
    onWrite: () => visits.end(),
    onRead: (request, response) => ignoringErrors(() => {
      const visit = visits.current()
      if (!visit || request.method !== 'GET' || !shouldLearn(request)) return
      const { recording, preloads } = visit
      const { group, init, ended } = recording.add(request, response)
      visits.track(visit, ended)
      if (preloads.has(group)) return
      preloads.set(group, attempt(() => startPreload(recording, group, init, new URL(request.url).origin)))
    })
  }
  return {
    visit: (url) => visits.begin(url),
    forget () {
      visits.end()
      ended.length = 0
      memory.forget()
    }
  }
}
