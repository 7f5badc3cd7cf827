// Runs each call inside the app's `aroundCall`. The wrapper decides when and in which async context the call
// starts. The result does not wait for the wrapper, and a wrapper that never starts its call holds nothing up
// past the end of the batch.
import { AsyncResource } from 'node:async_hooks'
import type { FastifyRequest } from 'fastify'
import type { MultiplexAroundCall, MultiplexCall, MultiplexCallOutcome } from '../../../types/options.js'
import type { BuiltCall } from '../dispatch/call-builder.js'
import type { AppRequest, Done } from '../dispatch/call.js'
import type { Interceptor, Next } from '../dispatch/interceptor.js'
import type { Attempt } from './transactions/attempt.js'
import { notRun, type Result } from '../../shared/batch/result.js'
import type { SubRequest } from '../../shared/batch/sub-request.js'
import type { BatchLog } from '../dispatch/batch-log.js'

export class CallWrapper implements Interceptor {
  readonly #around: MultiplexAroundCall
  readonly #parent: FastifyRequest
  readonly #log: BatchLog
  /** The calls that their wrappers have not started yet. */
  readonly #waiting = new Map<AppRequest, Done>()

  constructor (around: MultiplexAroundCall, parent: FastifyRequest, log: BatchLog) {
    this.#around = around
    this.#parent = parent
    this.#log = log
  }

  send (call: BuiltCall, done: Done, next: Next): void {
    const outcome = new Promise<MultiplexCallOutcome>((resolve) => {
      this.#waiting.set(call, (result) => {
        resolve(outcomeOf(result))
        done(result)
      })
    })
    const run = (): Promise<MultiplexCallOutcome> => {
      const finish = this.#take(call)
      if (finish !== undefined) next(call, finish)
      return outcome
    }
    // A context of its own, so that AsyncLocalStorage.enterWith() in the wrapper cannot reach other calls.
    new AsyncResource('fastify-multiplex').runInAsyncScope(() => this.#callWrapper(call, run))
  }

  abort (reason: string, attempt?: Attempt): void {
    for (const call of this.#waiting.keys()) {
      if (attempt === undefined || call.attempt === attempt) this.#take(call)?.(notRun(reason))
    }
  }

  /** Never rejects. */
  async #callWrapper (call: AppRequest, run: () => Promise<MultiplexCallOutcome>): Promise<void> {
    const { index } = call.sub
    try {
      await this.#around(run, describeCall(call.sub, this.#parent))
      if (this.#waiting.has(call)) throw new Error('The "aroundCall" option returned without calling run()')
    } catch (err) {
      this.#log.write('error', { err, index }, 'the "aroundCall" option failed')
      this.#take(call)?.(notRun('the server\'s "aroundCall" option did not start it'))
    }
  }

  #take (call: AppRequest): Done | undefined {
    const finish = this.#waiting.get(call)
    this.#waiting.delete(call)
    return finish
  }
}

export function describeCall (sub: SubRequest, parent: FastifyRequest): MultiplexCall {
  const { index, id, method, sentPath: path, element } = sub
  return { parent, index, id, method, path, element: element?.place }
}

export function outcomeOf ({ status, error, milliseconds }: Result): MultiplexCallOutcome {
  return { statusCode: status, error, timeInMillis: milliseconds }
}
