// Splits the calls of a window into batches.
import { MAX_CONNECTIONS } from '../shared/http/limits.js'
import { because, isReadCall, isWriteCall, type Call } from './call.js'
import type { Client } from './client.js'

/** Without a limit on connections, a browser takes about a round trip longer for this many more requests. */
const CALLS_THAT_COST_A_TRIP = 32
const SIMPLE_METHODS = ['GET', 'HEAD', 'POST']
const SIMPLE_HEADERS = ['accept', 'accept-language', 'content-language']
const FORM_TYPE = /^(text\/plain|multipart\/form-data|application\/x-www-form-urlencoded)/i

export const ALONE = 'It was alone'

/** A call that is to go direct has a batch to itself, and a `reason`. */
export function toBatches (due: Call[], client: Client): Call[][] {
  const { settings: { order, isOrdered }, capabilities } = client
  spareThePreflight(due, client)
  // The server sorts each batch, but only the client can put the writes into the first.
  const sorted = order === 'writes-before-reads' ? [...due.filter(isWriteCall), ...due.filter(isReadCall)] : due

  const batches: Call[][] = []
  const filling = new Map<unknown, Call[]>()
  for (const call of sorted) {
    // A call whose body is still being read when the page is left has no sub-request.
    const key = call.reason === undefined && call.encoded !== undefined ? call.key : call
    let batch = filling.get(key)
    // In order, a call cannot join a batch that has another one behind it.
    if (!batch || (isOrdered && batch !== batches.at(-1)) || capabilities.isFull(batch, call.bytes)) {
      batch = []
      batches.push(batch)
      filling.set(key, batch)
    }
    batch.push(call)
  }
  return batches
}

/** For a call that shares no batch with `others`, the calls of its window. */
export function whyAlone (call: Call, others: Call[]): string {
  const other = others.find((one) => one !== call && one.encoded !== undefined) ?? call
  const [own, theirs] = [flatEnvelope(call), flatEnvelope(other)]
  const names = Object.keys({ ...own, ...theirs }).filter((name) => own[name] !== theirs[name])
  return names.length > 0 ? because(names.join()) : ALONE
}

function flatEnvelope ({ envelope: { headers, ...rest } }: Call): Record<string, string | undefined> {
  return { ...rest, ...headers }
}

/** To another origin a batch always needs a preflight. A few calls that need none alone would lose a round trip. */
function spareThePreflight (due: Call[], { settings, capabilities, connections }: Client): void {
  const hasOrderToKeep = settings.isOrdered || (!capabilities.isParallel && due.some(isWriteCall))
  if (!settings.isCrossOrigin || hasOrderToKeep) return
  const simple = due.filter(needsNoPreflight)
  const few = connections.areScarce ? 2 * MAX_CONNECTIONS - connections.busy : CALLS_THAT_COST_A_TRIP
  const hasDuplicates = settings.dedupe && new Set(simple.map((call) => call.encoded)).size < simple.length
  if (simple.length > few || hasDuplicates) return
  for (const call of simple) call.reason ??= 'Only a batch needs a preflight'
}

/** Rougher than the server's rules, to stay small. A wrong guess costs only time. */
function needsNoPreflight ({ request }: Call): boolean {
  return SIMPLE_METHODS.includes(request.method) && [...request.headers].every(([name, value]) =>
    SIMPLE_HEADERS.includes(name) || (name === 'content-type' && FORM_TYPE.test(value)))
}
