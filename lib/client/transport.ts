// Sends the calls of one batch, and decides what each caller gets. A read may be retried. A write is retried only on
// evidence that it did not run.
import { within } from '../shared/wait.js'
import { unlessAborted } from './abort.js'
import { ALONE, toBatches } from './batches.js'
import { because, ignore, isReadCall, isWaiting, isWriteCall, sizeOf, type Call, type ClientResult } from './call.js'
import type { Client } from './client.js'
import { DirectCalls } from './direct.js'
import { REFUSED_IN_BATCH } from './capabilities.js'
import { keepAlive } from './page.js'
import { areAlike, readRefusal, type RefusedBatch } from './refusals.js'
import { responseFor, isReadable } from './responses.js'
import { EARLY, holdsResults, postBatch, readResults } from './wire.js'

/** The call never reached a handler, and would not in another batch. */
const REFUSED = ['FST_MULTIPLEX_NOT_ALLOWED', 'FST_MULTIPLEX_INVALID_REQUEST']
const HIDDEN_REDIRECT = 'Its batch was redirected, and the write may have run'
/** How often a batch is retried when none of its calls has run. The pause doubles each time. */
const MAX_RETRIES = 4
const FIRST_PAUSE_MS = 100
const FIRST_PAUSE_WHEN_BUSY_MS = 300

/** The calls that share one sub-request. */
type DedupeGroup = [Call, ...Call[]]

/** Settles every call, and resolves when all have their responses. It never rejects. */
export async function send (queued: Call[], client: Client, retries = 0): Promise<void> {
  const calls = queued.filter(isWaiting)
  const direct = new DirectCalls(client)
  const reason = calls.length < 2 ? ALONE : client.capabilities.pauseReason
  if (reason === undefined) await new BatchRequest(calls as DedupeGroup, client, direct, retries).send()
  else for (const call of calls) direct.send(call, reason)
  await allSettled(calls)
}

class BatchRequest {
  readonly #calls: DedupeGroup
  readonly #client: Client
  readonly #direct: DirectCalls
  readonly #retries: number
  readonly #controller = new AbortController()
  readonly #groups: DedupeGroup[]
  /** The calls that the server did not run, and that are to be retried. */
  readonly #notRun = new Set<Call>()
  #firstPauseMs = FIRST_PAUSE_MS
  #resultsToCome: number

  constructor (calls: DedupeGroup, client: Client, direct: DirectCalls, retries: number) {
    this.#calls = calls
    this.#client = client
    this.#direct = direct
    this.#retries = retries
    this.#groups = client.settings.dedupe ? dedupe(calls) : calls.map((call) => [call])
    this.#resultsToCome = this.#groups.length
  }

  /** Never rejects. */
  async send (): Promise<void> {
    for (const call of this.#calls) {
      call.way = 'batched'
      call.onAbort = this.#abortIfUnwanted
    }
    try {
      await this.#client.connections.hold(unlessAborted(this.#exchange(), this.#controller.signal))
    } catch (error) {
      for (const call of this.#calls.filter((one) => !this.#notRun.has(one))) {
        if (isReadCall(call)) this.#direct.send(call, 'The connection of its batch broke')
        else call.settle(() => Promise.reject(error))
      }
    }
    if (this.#notRun.size > 0) await this.#retryNotRun()
  }

  /** A request that nobody waits for would use up a connection. */
  readonly #abortIfUnwanted = (): void => {
    if (this.#resultsToCome > 0 && !this.#calls.some(isWaiting)) this.#controller.abort()
  }

  async #exchange (): Promise<void> {
    const { settings, capabilities, cache } = this.#client
    const writes = this.#calls.filter(isWriteCall)
    const outliving = writes.length > 0 ? keepAlive(sizeOf(this.#calls)) : undefined
    const response = await this.#post(`[${this.#groups.map(([call]) => call.encoded).join()}]`, outliving)
      .finally(() => writes.forEach(({ url }) => cache.noteWrite(url.href)))
    if (!await holdsResults(response)) return this.#recover(await readRefusal(response))

    capabilities.noteAccepted(response, sizeOf(this.#calls))
    await readResults(response, this.#groups, settings, (result, group) => {
      this.#resultsToCome--
      for (const call of group) this.#deliver(call, result)
    }, this.#abortIfUnwanted)
  }

  #post (body: string, more?: RequestInit): Promise<Response> {
    const [first] = this.#calls
    // A redirect is for each call to follow by itself.
    const init = { ...first.envelope, ...more, signal: this.#controller.signal, redirect: 'manual' as const }
    const { settings } = this.#client
    return new Promise((resolve) => first.inOwnContext(() => resolve(postBatch(body, init, settings, EARLY))))
  }

  #deliver (call: Call, result: ClientResult): void {
    const { capabilities, cache } = this.#client
    if (result.error === 'FST_MULTIPLEX_NOT_RUN' && this.#retries < MAX_RETRIES) {
      this.#notRun.add(call)
      return
    }
    const isRefused = result.unrouted === true || REFUSED.includes(result.error ?? '')
    if (isRefused) capabilities.noteRefused(call)
    const reason = isRefused ? REFUSED_IN_BATCH : reasonToReadAgain(call, result)
    if (reason !== undefined) this.#direct.send(call, reason)
    else call.settle(() => responseFor(call, cache.noteResult(call, result), this.#client))
  }

  /** A batch in which some calls ran is shorter the next time, so only the others count as retries. */
  async #retryNotRun (): Promise<void> {
    const calls = this.#calls.filter((call) => this.#notRun.has(call))
    const noneRan = calls.length === this.#calls.length
    // The pause varies, so that many clients do not come back together. It ends early if all calls are aborted.
    if (noneRan) await within(this.#firstPauseMs * 2 ** this.#retries * (0.5 + Math.random()), allSettled(calls))
    const others = this.#calls.filter((call) => !this.#notRun.has(call))
    if (this.#client.settings.isOrdered) await allSettled(others)
    await send(calls, this.#client, noneRan ? this.#retries + 1 : 0)
  }

  async #recover (refusal: RefusedBatch): Promise<void> {
    const { cause, status, isRedirect, copy } = refusal
    const { capabilities, settings } = this.#client
    // A page has few calls and a user who waits. A job has thousands, which would flood a server that is full.
    const backsOff = cause === 'busy' && !settings.inBrowser
    if (backsOff && this.#retries < MAX_RETRIES) {
      this.#firstPauseMs = FIRST_PAUSE_WHEN_BUSY_MS
      return this.#calls.forEach((call) => this.#notRun.add(call))
    }
    const nothingRan = !backsOff && await this.#hasEvidence(refusal)
    if (cause === 'too large' && nothingRan) return this.#split(refusal)
    if (cause === 'no endpoint') capabilities.noteNoEndpoint()
    if (cause === 'no login' || status === 403) capabilities.noteNoLogin()

    // A 502 is the loss of one process, which a proxy hides from a direct read by asking the next.
    const mayRetryReads = (cause !== 'other' && !backsOff) || status === 403 || status === 502
    const reason = `The server has refused its batch with ${isRedirect ? 'a redirect' : status}`
    for (const call of this.#calls) {
      if (nothingRan || (mayRetryReads && isReadCall(call))) this.#direct.send(call, reason)
      else if (status === 0) call.settle(() => Promise.reject(new TypeError(HIDDEN_REDIRECT)))
      else call.settle(() => copy(call.request.method, call.url.href))
    }
  }

  /** Whether the batch is known not to have run, and its calls would fare better another way. */
  async #hasEvidence (refusal: RefusedBatch): Promise<boolean> {
    const { cause, isFromServer } = refusal
    if (cause === 'other') return false
    if (isFromServer || cause === 'busy') return true

    // A proxy gives the probe its error page too while the server is down, so what has worked before counts more.
    const { largestAccepted } = this.#client.capabilities
    const size = cause === 'too large' ? sizeOf(this.#calls) : 0
    if (cause !== 'no login' && largestAccepted > 0 && largestAccepted >= size) return false
    // Reads need no evidence, but one stray 413 must not shrink all later batches.
    if (cause !== 'too large' && !this.#calls.some(isWriteCall)) return false
    try {
      const probe = await this.#post('[]'.padEnd(size))
      if (!await holdsResults(probe)) return areAlike(refusal, await readRefusal(probe))
      probe.text().catch(ignore)
    } catch {
      // A probe that fails proves nothing.
    }
    return false
  }

  async #split ({ text }: RefusedBatch): Promise<void> {
    const client = this.#client
    client.capabilities.noteTooLarge(this.#calls, text)
    for (const batch of toBatches(this.#calls, client)) {
      const sent = send(batch, client)
      if (client.settings.isOrdered) await sent
    }
  }
}

function allSettled (calls: Call[]): Promise<unknown> {
  return Promise.allSettled(calls.map((call) => call.response))
}

function dedupe (calls: Call[]): DedupeGroup[] {
  const groups: DedupeGroup[] = []
  const reads = new Map<string | undefined, DedupeGroup>()
  for (const call of calls) {
    const known = reads.get(call.encoded)
    const group: DedupeGroup = known ?? [call]
    if (known) known.push(call)
    else groups.push(group)
    // A read that follows a write may be due another response.
    if (isWriteCall(call)) reads.clear()
    else reads.set(call.encoded, group)
  }
  return groups
}

function reasonToReadAgain (call: Call, result: ClientResult): string | undefined {
  if (isWriteCall(call)) return undefined
  if (result.error === 'FST_MULTIPLEX_RESPONSE_TOO_LARGE') return because('content-length')
  if (result.cookiesDropped) return because('set-cookie')
  return isReadable(result) ? undefined : because('content-encoding')
}
