// `fetch.batch`: one batch in the wire format, which is never split or sent again.
import type { BatchOptions, BatchResponse } from '../../types/client.js'
import type { MultiplexSubRequest } from '../../types/wire.js'
import { inOneGroup } from '../shared/batch/atomic.js'
import { isWrite } from '../shared/http/methods.js'
import type { Preloading } from '../shared/preload/preloading.js'
import { unlessAborted } from './abort.js'
import { urlOf } from './arguments.js'
import type { ClientResult } from './call.js'
import type { Client } from './client.js'
import { copier, toResponse } from './responses.js'
import { isTurnedAway, postBatch, readResults } from './wire.js'

/** It is read at once, and sent when `turn` has come. */
export async function sendBatch (
  given: readonly MultiplexSubRequest[], { atomic, ...options }: BatchOptions, client: Client, turn: unknown,
  preloading: Preloading<ClientResult>
): Promise<BatchResponse[]> {
  const { settings, capabilities, cache } = client
  const hrefOf = (path: string): string => urlOf(settings.endpoint.origin + path.replace(/^\/*/, '/'), settings).href
  const subs = atomic ? inOneGroup(given) : given
  const body = JSON.stringify(subs)
  if (turn) await turn
  const response = await postBatch(body, options, settings)
  if (isTurnedAway(response)) {
    const copy = await copier(response)
    return subs.map((sub) => Object.assign(copy('POST', hrefOf(String(sub?.path))), { turnedAway: true }))
  }
  if (options.order === undefined) capabilities.noteAccepted(response, body.length)

  const convert = (result: ClientResult, sub: MultiplexSubRequest): BatchResponse => {
    const method = sub.method?.toUpperCase() ?? 'GET'
    const url = hrefOf(result.requestPath ?? sub.path)
    preloading.store?.noteResponse(url, options.headers, result.queryParams ?? sub.queryParams)
    if (isWrite({ method })) cache.noteWrite(url)
    const results = result.results?.map((element) => convert(element, sub))
    return Object.assign(toResponse(result, method, url, settings), { results })
  }
  const responses: BatchResponse[] = []
  const reading = readResults(response, subs, settings, (result, sub, at) => { responses[at] = convert(result, sub) })
  await unlessAborted(reading, options.signal)
  return responses
}
