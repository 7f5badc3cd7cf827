// One batch of reads that is sent ahead of the page's own calls. It tells the store of each URL as soon as that is
// known, which for a step with references is when its sources have arrived.
import type { PreloadReport } from '../../../types/chain.js'
import type { MultiplexSubRequest } from '../../../types/wire.js'
import { PRELOADING, type Preloaded, type Preloading } from './preloading.js'
import { targetOf } from '../http/target.js'
import { attempt } from './attempt.js'
import { ExpectedRead, type PreloadInit } from './expected.js'
import { lookUp, predictUrl, textOf, viewOf, withoutDuplicates } from './predict.js'
import { PreloadStore, type Entry, type PreloadOutcome, type Owner } from './store.js'
import { keyOf } from './urls.js'

const KEPT_MS = 10_000
const ABORTED = 'It was aborted'
/** These statuses may be over in a moment. */
const PASSING = /^(401|408|429|5..)$/
/** Analytics scripts rewrite theirs all the time. */
const ANALYTICS_COOKIES = /(^|; )_(ga|gid|gat|gcl|fbp|hj|pk|dd)[^;]*/g

/** `step` is the place of the call's sub-request. */
export type Reporter = (report: PreloadReport, step: number) => unknown

class RunningStep {
  /** By the place in its `forEach`, or at 0. */
  readonly entries: Entry[] = []
  /** The views of those of its elements that have succeeded. */
  readonly results: unknown[] = []
  /** The URLs that have been reported. Identical calls of a `forEach` count as one. */
  readonly told = new Set<string>()
  /** For a `forEach` over the results of another step, the id of that one. Each element needs only its own. */
  readonly follows: string | undefined
  /** The ids of the steps that must have succeeded as a whole. */
  readonly needs: string[]
  isOver = false

  constructor (readonly read: ExpectedRead, readonly index: number) {
    const { refs, forEach } = read.sub
    const idOf = (source = ''): string => source.replace(/#.*/, '')
    this.follows = forEach?.endsWith('#/results') ? idOf(forEach) : undefined
    this.needs = [...Object.values({ ...refs }), ...forEach && !this.follows ? [forEach] : []].map(idOf).filter(Boolean)
  }
}

export function preloadingOf (fetch: unknown): Preloading {
  const client = (Object(fetch) as { [PRELOADING]?: Preloading })[PRELOADING]
  if (client === undefined) throw new TypeError('fetch must come from createMultiplexFetch()')
  return client
}

export class Preload implements Owner {
  readonly outdated = new Set<string>()
  readonly entries = new Set<Entry>()
  /** Resolves when the batch is over, to its error if it has failed. The `cause` of a refusal is its status. */
  readonly done: Promise<Error | undefined>
  readonly #store: PreloadStore
  readonly #steps: RunningStep[]
  /** By id, the steps that have succeeded. */
  readonly #views: Record<string, unknown> = {}
  readonly #report: Reporter | undefined
  readonly #signal: PreloadInit['signal']
  readonly #controller = new AbortController()
  readonly #startedAt = Date.now()
  readonly #cookies = visibleCookies()
  readonly #timer: ReturnType<typeof setTimeout> | undefined
  #closed: PreloadOutcome | undefined
  #isRunning = true

  /** The id of each sub-request is its place. */
  constructor (client: Preloading, subs: MultiplexSubRequest[], init: PreloadInit, report?: Reporter) {
    client.store ??= new PreloadStore()
    this.#store = client.store as PreloadStore
    this.#steps = subs.map((sub, index) => new RunningStep(new ExpectedRead(sub, init), index))
    this.#report = report
    this.#signal = init.signal
    // Without a further call, only a timer can report a result as unused. It must not keep Node running.
    this.#timer = report && setTimeout(() => this.expire(), KEPT_MS)
    Object(this.#timer).unref?.()
    this.done = this.#run(client, init)
  }

  /** Not a timer, which would keep an Angular zone from becoming stable. */
  checkAge (): void {
    if (Date.now() - this.#startedAt >= KEPT_MS) this.expire()
    if (visibleCookies() !== this.#cookies) this.close({ outcome: 'dropped', reason: 'A cookie has changed' }, false)
  }

  expire (): void {
    this.close({ outcome: 'unused', reason: 'No call has asked for it' }, false)
  }

  /** No further call gets a result. Those that are waiting go on waiting, unless `releasesCalls`. */
  close (outcome: PreloadOutcome, releasesCalls: boolean): void {
    this.#closed ??= outcome
    for (const entry of this.entries) {
      if (releasesCalls) this.#store.release(entry, outcome)
      else this.#store.close(entry, outcome)
    }
    this.#leaveIfOver()
  }

  onFinished ({ url, read }: Entry, outcome: PreloadOutcome): void {
    this.#tell(this.#steps[Number(read.sub.id)] as RunningStep, url, outcome)
    this.#leaveIfOver()
  }

  readonly #abort = (): void => this.close({ outcome: 'dropped', reason: ABORTED }, true)

  async #run (client: Preloading, init: PreloadInit): Promise<Error | undefined> {
    for (const owner of this.#store.owners) owner.checkAge()
    this.#store.owners.add(this)
    this.#signal?.addEventListener('abort', this.#abort)
    const obstacle = this.#signal?.aborted ? ABORTED : client.obstacle()
    if (obstacle !== undefined) this.#closed = { outcome: 'dropped', reason: obstacle }
    for (const step of this.#steps) this.#announce(step)

    let failure: Error | undefined
    const subs = this.#steps.map(({ read }) => read.sub)
    const onResult = (result: Preloaded, index: number): void =>
      this.#receive(this.#steps[index] as RunningStep, result)
    if (!this.#closed) {
      await client.send(subs, { ...init, signal: this.#controller.signal }, onResult).catch((error: Error) => {
        if (!this.#controller.signal.aborted) failure = error
      })
    }
    for (const step of this.#steps) this.#end(step, failure?.message ?? this.#closed?.reason)
    this.#isRunning = false
    this.#leaveIfOver()
    return failure
  }

  /** `place` is that of the one element whose source has just arrived. */
  #announce (step: RunningStep, place?: number): void {
    const { sub } = step.read
    if (step.isOver || !step.needs.every((id) => id in this.#views)) return
    const expect = (element: unknown, at: number): void => {
      const url = step.entries[at] ? undefined : attempt(() => predictUrl(sub, this.#views, element))
      if (url !== undefined) this.#add(step, url, at)
    }
    const followed = this.#steps[Number(step.follows)]?.results
    if (followed && place !== undefined) return expect(followed[place], place)
    attempt(() => {
      const list = followed ?? (sub.forEach ? lookUp(sub.forEach, this.#views) as unknown[] : [undefined])
      const elements = sub.refOptions?.['/forEach']?.unique ? withoutDuplicates(list) : list
      elements.forEach(expect)
    })
  }

  #add (step: RunningStep, url: string, place: number): Entry {
    const entry = { url, key: keyOf(url), owner: this, read: step.read }
    step.entries[place] = entry
    if (this.#closed) this.#tell(step, url, this.#closed)
    else this.#store.add(entry)
    return entry
  }

  #receive (step: RunningStep, result: Preloaded): void {
    const { sub } = step.read
    const status = Number(result.statusCode)
    const hasSucceeded = !result.error && (status < 400 || sub.okStatus?.includes(status) === true)
    if (result.element !== undefined) return this.#receiveCall(step, result, result.element, hasSucceeded)
    if (!sub.forEach) this.#receiveCall(step, result, 0, hasSucceeded)
    result.results?.forEach((element, place) => this.#receive(step, Object.assign(element, { element: place })))

    this.#end(step, sub.forEach && !result.error ? undefined : whyUnusable(result))
    if (!hasSucceeded) return
    const id = `${step.index}`
    this.#views[id] = sub.forEach ? { results: step.results } : step.results[0]
    for (const other of this.#steps) {
      if (other.needs.includes(id)) this.#announce(other)
    }
  }

  #receiveCall (step: RunningStep, result: Preloaded, place: number, hasSucceeded: boolean): void {
    const url = urlOf(step.read.sub, result)
    const reason = url === undefined ? 'Its URL is not known' : whyUnusable(result)
    let entry = step.entries[place]
    if (url !== undefined && entry?.key.exact !== keyOf(url).exact && !result.error) {
      // The prediction was wrong, as for a 64-bit id, and is not worth a report.
      if (entry) step.told.add(entry.url)
      if (entry) this.#store.finish(entry, { outcome: 'failed', reason })
      entry = this.#add(step, url, place)
    }
    if (hasSucceeded) step.results[place] = viewOf(result)
    for (const other of hasSucceeded ? this.#steps : []) {
      if (other.follows === `${step.index}`) this.#announce(other, place)
    }

    if (!entry) return
    if (reason !== undefined) return this.#store.finish(entry, { outcome: 'failed', reason })
    const status = result.statusCode
    if (PASSING.test(status)) entry.closed = { outcome: 'failed', reason: `It got status ${status}` }
    this.#store.fulfil(entry, result)
  }

  /** No further result of it will come. A step that never got a URL is reported under its template. */
  #end (step: RunningStep, reason: string | undefined): void {
    if (step.isOver) return
    step.isOver = true
    const outcome: PreloadOutcome = { outcome: 'failed', reason }
    for (const entry of step.entries) {
      if (entry && !entry.result) this.#store.finish(entry, outcome)
    }
    if (step.entries.length === 0 && reason !== undefined) this.#tell(step, step.read.sub.path, outcome)
  }

  #tell ({ told, index }: RunningStep, url: string, outcome: PreloadOutcome): void {
    if (told.has(url)) return
    told.add(url)
    // Later, so that it cannot disturb the store. What it throws harms no call.
    if (this.#report) Promise.resolve().then(() => this.#report?.({ url, ...outcome }, index)).catch(() => {})
  }

  #leaveIfOver (): void {
    if (this.entries.size > 0 || (this.#isRunning && !this.#closed)) return
    if (this.#isRunning) this.#controller.abort()
    this.#store.owners.delete(this)
    clearTimeout(this.#timer)
    this.#signal?.removeEventListener('abort', this.#abort)
  }
}

/** `undefined` where references have filled the query, and a response in JSON does not say with what. */
function urlOf (sub: MultiplexSubRequest, { requestPath = sub.path, queryParams }: Preloaded): string | undefined {
  const isUnnamed = !queryParams && Object.keys({ ...sub.refs }).some((target) => target.startsWith('/query'))
  return isUnnamed ? undefined : targetOf(requestPath, queryParams ?? sub.queryParams)
}

/** The call of such a result is made as usual. */
function whyUnusable ({ error, unrouted, cookiesDropped, decoded, headers, body }: Preloaded): string | undefined {
  if (error) return `${error}: ${attempt(() => JSON.parse(textOf(body)).message)}`
  if (unrouted) return 'The server has no such route'
  if (cookiesDropped) return 'It has set a cookie too late'
  return decoded || /^(gzip|deflate|)$/.test(headers['content-encoding'] ?? '') ? undefined : 'It cannot be decoded'
}

/** It throws outside a page, and in a sandboxed one. */
function visibleCookies (): string | undefined {
  return attempt(() => document.cookie.replace(ANALYTICS_COOKIES, '').replace(/^; /, ''))
}
