import type { BatchOptions } from '../../types/client.js'
import type { MultiplexResult, MultiplexStreamedResult } from '../../types/wire.js'
import { goDirect, isWaiting, type Call, type Config } from './call.js'
import type { Envelope } from './encode.js'
import { readLines } from './lines.js'
import { answerCall, copies } from './responses.js'

const NDJSON = 'application/x-ndjson'

export function postBatch (body: string, { order, onError, ...init }: BatchOptions & RequestInit, config: Config, stream?: boolean): Promise<Response> {
  const url = new URL(config.endpoint)
  const headers = new Headers(init.headers)
  order ??= config.order
  if (order) url.searchParams.set('order', order)
  if (onError) url.searchParams.set('onError', onError)
  headers.set('content-type', 'application/json')
  headers.set('accept', stream === true ? NDJSON : 'application/json')
  return config.fetch(url.href, { ...init, method: 'POST', headers, body })
}

/** Whether something in front of the batch route answered: an auth hook, a proxy, or a redirect to a login page. */
export function isTurnedAway (response: Response): boolean {
  return !response.ok || (response.redirected && !/json/.test(`${response.headers.get('content-type')}`))
}

export async function readResults (response: Response, count: number): Promise<MultiplexResult[]> {
  const results: unknown = await response.json().catch((error: unknown) => { if (!(error instanceof SyntaxError)) throw error })
  if (Array.isArray(results) && results.length === count && results.every((result) => result?.statusCode)) return results
  throw new TypeError(`The answer from ${response.url} is not a batch of ${count} results. Check "endpoint"`)
}

/** Sends the parts of one window: together, or one after another where their order matters. */
export async function sendInTurn (batches: Call[][], envelope: Envelope, config: Config): Promise<void> {
  if ((config.order ?? 'parallel') === 'parallel') await Promise.all(batches.map((calls) => send(calls, envelope, config)))
  else for (const calls of batches) await send(calls, envelope, config)
}

/** Settles every call, and never rejects. */
async function send (queued: Call[], envelope: Envelope, config: Config): Promise<unknown> {
  const calls = queued.filter(isWaiting)
  const [first] = calls
  if (calls.length < 2) {
    if (first === undefined) return
    goDirect(first)
    return await first.answer.catch(() => {})
  }

  const controller = new AbortController()
  let aborted = 0
  for (const call of calls) call.onAbort = () => { if (++aborted === calls.length) controller.abort() }

  let error: unknown = new TypeError('The batch\'s stream was cut before this call was answered')
  try {
    const response = await postBatch(`[${calls.map((call) => call.json).join()}]`, { ...envelope, signal: controller.signal }, config, config.stream)
    if (response.status === 413) {
      // Nothing ran, so the halves are safe to send.
      response.body?.cancel().catch(() => {})
      const half = calls.length + 1 >> 1
      return await sendInTurn([calls.slice(0, half), calls.slice(half)], envelope, config)
    }
    if (isTurnedAway(response)) {
      const copy = await copies(response)
      for (const call of calls) call.settle(() => copy(call.request))
    } else if (response.headers.get('content-type')?.startsWith(NDJSON) === true) {
      await readLines(response, (line) => {
        const result: MultiplexStreamedResult = JSON.parse(line)
        const call = calls[result.index]
        call?.settle(() => answerCall(call, result))
      })
    } else {
      const results = await readResults(response, calls.length)
      calls.forEach((call, index) => call.settle(() => answerCall(call, results[index] as MultiplexResult)))
    }
  } catch (cause) {
    error = cause instanceof SyntaxError ? error : cause
  }
  for (const call of calls) call.settle(() => Promise.reject(error))
}
