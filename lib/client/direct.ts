// Sends calls outside a batch.
import { copyInit } from './arguments.js'
import { isWriteCall, type Call } from './call.js'
import type { Client } from './client.js'
import { keepAlive } from './page.js'

/** For the calls of one batch. Under an `order`, each waits for the one before it. */
export class DirectCalls {
  readonly #client: Client
  #last: Promise<unknown> | undefined

  constructor (client: Client) {
    this.#client = client
  }

  send (call: Call, reason: string): void {
    if (call.isSettled) return
    const { settings, connections, cache } = this.#client
    const turn = settings.isOrdered ? this.#last : undefined
    call.way = 'direct'
    call.reason ??= reason
    call.settle(async () => {
      if (turn) await turn
      const [input, init] = call.directArguments(call.body)
      // Only a call that has a sub-request has a known size.
      const outliving = call.encoded !== undefined && isWriteCall(call) ? keepAlive(call.bytes) : undefined
      return connections.hold(cache.sendDirect(input, outliving ? { ...copyInit(init), ...outliving } : init))
    })
    this.#last = Promise.allSettled([this.#last, call.response])
  }
}
