// Sends the calls of one batch, and decides what each caller gets. A write that may have run is never sent again.
import { isWaiting, isWriteCall, sizeOf, type Call, type Result } from './call.js'
import type { Client } from './client.js'
import { keepAlive } from './page.js'
import { answerCall, copies, isReadable } from './responses.js'
import { isTurnedAway, postBatch, readResults } from './wire.js'

/** No batch route answered, so nothing ran. */
const NO_ENDPOINT = [404, 405, 501]
const PAUSE_MS = 60_000
/** The call never reached a handler. */
const REFUSED = ['FST_MULTIPLEX_NOT_ALLOWED', 'FST_MULTIPLEX_INVALID_REQUEST']

/** Settles every call, and resolves when all have their answers. It never rejects. */
export async function send (queued: Call[], client: Client): Promise<unknown> {
  const calls = queued.filter(isWaiting)
  let lastDirect: Promise<unknown> | undefined

  function goDirect (call: Call): void {
    call.settle(async () => {
      if (client.settings.isOrdered) await lastDirect
      const [input, init] = call.directArguments(call.body)
      // Only a call that has a sub-request has a known size.
      const outliving = call.encoded && isWriteCall(call) && keepAlive(call.bytes)
      return client.cache.sendDirect(input, outliving ? { ...init, ...outliving } : init)
    })
    lastDirect = Promise.allSettled([lastDirect, call.answer])
  }

  if (calls.length < 2 || client.lessons.pauseReason !== undefined) calls.forEach(goDirect)
  else {
    await exchange(calls, client, goDirect).catch((error: unknown) => {
      for (const call of calls) call.settle(() => Promise.reject(error))
    })
  }
  return Promise.allSettled(calls.map((call) => call.answer))
}

async function exchange (calls: Call[], client: Client, goDirect: (call: Call) => void): Promise<void> {
  const controller = new AbortController()
  for (const call of calls) {
    call.onAbort = () => calls.some(isWaiting) || controller.abort()
  }
  const writes = calls.filter(isWriteCall)
  const settings = { ...calls[0]?.envelope, ...writes[0] && keepAlive(sizeOf(calls)), signal: controller.signal }
  const body = `[${calls.map((call) => call.encoded).join()}]`
  const response = await postBatch(body, settings, client.settings, client.settings.stream)
    .finally(() => {
      for (const { url } of writes) client.cache.noteWrite(url.href)
    })

  if (isTurnedAway(response)) {
    const copy = await copies(response)
    if (NO_ENDPOINT.includes(response.status)) {
      client.lessons.pause(PAUSE_MS)
      calls.forEach(goDirect)
    } else if (response.status === 413) {
      // Nothing ran, so the halves are safe to send.
      const half = Math.ceil(calls.length / 2)
      const first = send(calls.slice(0, half), client)
      if (client.settings.isOrdered) await first
      send(calls.slice(half), client)
    } else {
      for (const { settle, request, url } of calls) settle(() => copy(request.method, url.href, request.redirect))
    }
    return
  }
  await readResults(response, calls, client.settings, (result, call) => {
    if (result.unrouted) client.lessons.noteRefused(call)
    if (needsDirectCall(call, result)) goDirect(call)
    else call.settle(() => answerCall(call, client.cache.noteResult(call, result), client))
  })
}

function needsDirectCall (call: Call, result: Result): boolean {
  const neverRan = result.unrouted || REFUSED.includes(`${result.error}`)
  const isCut = result.error === 'FST_MULTIPLEX_RESPONSE_TOO_LARGE'
  return neverRan || ((isCut || result.cookiesDropped || !isReadable(result)) && !isWriteCall(call))
}
