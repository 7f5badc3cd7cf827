// Sends the calls of one batch, and decides what each caller gets. A write that may have run is never sent again.
import { NO_ENDPOINT, isRedirect } from '../model/statuses.js'
import { copyInit } from './arguments.js'
import { ALONE, toBatches } from './batches.js'
import { because, isWaiting, isWriteCall, sizeOf, type Call, type Result } from './call.js'
import type { Client } from './client.js'
import { REFUSED_IN_BATCH } from './lessons.js'
import { keepAlive } from './page.js'
import { answerCall, copier, isReadable } from './responses.js'
import { EARLY, isTurnedAway, postBatch, readResults } from './wire.js'

/** The call never reached a handler. */
const REFUSED = ['FST_MULTIPLEX_NOT_ALLOWED', 'FST_MULTIPLEX_INVALID_REQUEST']

/** The calls that share one sub-request. */
type Twins = [Call, ...Call[]]
type GoDirect = (call: Call, reason: string) => void

/** Settles every call, and resolves when all have their answers. It never rejects. */
export async function send (queued: Call[], client: Client): Promise<unknown> {
  const { settings, lessons, connections, cache } = client
  const calls = queued.filter(isWaiting)
  let lastDirect: Promise<unknown> | undefined

  const goDirect: GoDirect = (call, reason) => {
    if (call.isSettled) return
    const turn = settings.isOrdered && lastDirect
    call.way = 'direct'
    call.reason ??= reason
    call.settle(async () => {
      if (turn) await turn
      const [input, init] = call.directArguments(call.body)
      // Only a call that has a sub-request has a known size.
      const outliving = call.encoded !== undefined && isWriteCall(call) ? keepAlive(call.bytes) : undefined
      return connections.hold(cache.sendDirect(input, outliving ? { ...copyInit(init), ...outliving } : init))
    })
    lastDirect = Promise.allSettled([lastDirect, call.answer])
  }

  const reason = calls.length < 2 ? ALONE : lessons.pauseReason
  if (reason !== undefined) {
    for (const call of calls) goDirect(call, reason)
  } else {
    await connections.hold(exchange(calls as [Call, ...Call[]], client, goDirect)).catch((error: unknown) => {
      for (const call of calls) call.settle(() => Promise.reject(error))
    })
  }
  return Promise.allSettled(calls.map((call) => call.answer))
}

async function exchange (calls: [Call, ...Call[]], client: Client, goDirect: GoDirect): Promise<void> {
  const { settings, lessons, cache } = client
  const subs = settings.dedupe ? findTwins(calls) : calls.map((call): Twins => [call])
  const response = await post(calls, subs, client)
  if (isTurnedAway(response)) return handleRefusal(response, calls, client, goDirect)

  lessons.noteAnswer(response)
  await readResults(response, subs, settings, (result, twins) => {
    const neverRan = result.unrouted === true || REFUSED.includes(result.error ?? '')
    for (const call of twins) {
      if (neverRan) lessons.noteRefused(call)
      const reason = neverRan ? REFUSED_IN_BATCH : reasonToReadAgain(call, result)
      if (reason !== undefined) goDirect(call, reason)
      else call.settle(() => answerCall(call, cache.noteResult(call, result), client))
    }
  })
}

async function post (calls: [Call, ...Call[]], subs: Twins[], { settings, cache }: Client): Promise<Response> {
  const [first] = calls
  const controller = new AbortController()
  const onAbort = (): unknown => calls.some(isWaiting) || controller.abort()
  for (const call of calls) {
    call.way = 'batched'
    call.onAbort = onAbort
  }
  const writes = calls.filter(isWriteCall)
  const outliving = writes.length > 0 ? keepAlive(sizeOf(calls)) : undefined
  // A redirect is for each call to follow by itself.
  const init = { ...first.envelope, ...outliving, signal: controller.signal, redirect: 'manual' as const }
  const body = `[${subs.map(([call]) => call.encoded).join()}]`
  try {
    return await new Promise((resolve) => first.inOwnContext(() => resolve(postBatch(body, init, settings, EARLY))))
  } finally {
    for (const { url } of writes) cache.noteWrite(url.href)
  }
}

function findTwins (calls: Call[]): Twins[] {
  const subs: Twins[] = []
  const reads = new Map<string | undefined, Twins>()
  for (const call of calls) {
    const known = reads.get(call.encoded)
    const twins: Twins = known ?? [call]
    if (known) known.push(call)
    else subs.push(twins)
    // A read that follows a write may be due another answer.
    if (isWriteCall(call)) reads.clear()
    else reads.set(call.encoded, twins)
  }
  return subs
}

/** For a batch that was not run, or whose answer something on the way has replaced. */
async function handleRefusal (response: Response, calls: Call[], client: Client, goDirect: GoDirect): Promise<void> {
  const { settings, lessons } = client
  const { status } = response
  const copy = await copier(response)
  const text = (): Promise<string> => copy('POST', '').text()
  if (status === 413) {
    // Nothing ran, so smaller batches are safe to send.
    lessons.noteTooLarge(calls, await text())
    for (const batch of toBatches(calls, client)) {
      const sent = send(batch, client)
      if (settings.isOrdered) await sent
    }
    return
  }

  // A browser shows a redirect as status 0, and React Native follows it.
  const wasRedirected = status === 0 || isRedirect(status) || response.redirected
  const needsLogin = wasRedirected || status === 401
  const hasNoEndpoint = NO_ENDPOINT.includes(status)
  const nothingRan = needsLogin || hasNoEndpoint || (status === 503 && (await text()).includes('FST_MULTIPLEX_BUSY'))
  if (needsLogin || status === 403 || hasNoEndpoint) lessons.noteTurnedAway(hasNoEndpoint)
  const reason = `The server has refused its batch with ${wasRedirected ? 'a redirect' : status}`
  for (const call of calls) {
    // A firewall may give a 403 for an answer that it does not like, when the writes have run.
    if (nothingRan || (status === 403 && !isWriteCall(call))) goDirect(call, reason)
    else call.settle(() => copy(call.request.method, call.url.href))
  }
}

function reasonToReadAgain (call: Call, result: Result): string | undefined {
  if (isWriteCall(call)) return undefined
  if (result.error === 'FST_MULTIPLEX_RESPONSE_TOO_LARGE') return because('content-length')
  if (result.cookiesDropped) return because('set-cookie')
  return isReadable(result) ? undefined : because('content-encoding')
}
