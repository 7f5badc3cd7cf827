// Collects the calls of a window, parts them into batches, and sends each when its turn has come.
import { ignore, isReadCall, isWaiting, isWriteCall, sizeOf, type Call } from './call.js'
import type { Client } from './client.js'
import { untilPageEvent } from './page.js'
import { send } from './transport.js'

export interface Queue {
  /** `reading` is for a call whose body is still being read. */
  add: (call: Call, reading?: Promise<unknown>) => void
  flush: () => Promise<void>
}

export function createQueue (client: Client): Queue {
  const { order, isOrdered, maxRequests, maxBytes, windowMs } = client.settings
  /** The calls of the open window, and the bodies that are being read for them. */
  const calls: Call[] = []
  const readings: unknown[] = []
  let closeWindow = ignore
  /** Resolves when the last window has put its batches in line. */
  let linedUp: Promise<Array<Promise<unknown>>> = Promise.resolve([])
  /** Resolves when the last batch that others have to wait for is over. */
  let line: Promise<unknown> = Promise.resolve()

  /** It goes on a moment after `closeWindow`, so calls that are made in one go stay together. */
  async function runWindow (): Promise<Array<Promise<unknown>>> {
    if (isOrdered) readings.push(linedUp)
    const closed = new Promise<void>((resolve) => { closeWindow = resolve })
    const timer = setTimeout(closeWindow, windowMs)
    await untilPageEvent(closed, 'pagehide', 'visibilitychange')
    clearTimeout(timer)
    const due = calls.splice(0)
    await untilPageEvent(Promise.all(readings.splice(0)), 'pagehide')

    return toBatches(due.filter(isWaiting)).map((batch) => {
      const sent = untilPageEvent(line, 'pagehide').then(() => send(batch, client))
      if (order === 'sequential' || (isOrdered && batch.some(isWriteCall))) line = sent
      return sent
    })
  }

  function toBatches (due: Call[]): Call[][] {
    const batches: Call[][] = []
    const filling = new Map<unknown, Call[]>()
    // The server sorts each batch, but only the client can put the writes into the first.
    const sorted = order === 'writes-before-reads' ? [...due.filter(isWriteCall), ...due.filter(isReadCall)] : due
    for (const call of sorted) {
      // A call without a sub-request stays alone.
      const key = call.encoded ? call.key : call
      let batch = filling.get(key)
      // In order, a call cannot join a batch that has another one behind it.
      if (!batch || (isOrdered && batch !== batches.at(-1)) || isFull(batch, call.bytes)) {
        batch = []
        batches.push(batch)
        filling.set(key, batch)
      }
      batch.push(call)
    }
    return batches
  }

  function isFull (batch: Call[], moreBytes: number): boolean {
    return batch.length >= maxRequests || sizeOf(batch) + moreBytes > maxBytes
  }

  function closeIfDue (): void {
    // A hidden page has slow timers.
    if (isFull(calls, 1) || globalThis.document?.hidden || !calls.some(isWaiting)) closeWindow()
  }

  return {
    add (call, reading) {
      if (calls.push(call) === 1) linedUp = runWindow()
      call.onAbort = closeIfDue
      // A body that never ends must not hold the others up after its call is aborted.
      if (reading) readings.push(Promise.race([reading.then(closeIfDue), call.answer]).catch(ignore))
      closeIfDue()
    },

    async flush () {
      closeWindow()
      await Promise.all(await linedUp)
    }
  }
}
