// Runs each call inside the app's `aroundCall`. The wrapper decides when and in which async context the call
// starts. The result does not wait for the wrapper, and a wrapper that never starts its call holds nothing up
// past the end of the batch.
import { AsyncResource } from 'node:async_hooks'
import type { FastifyRequest } from 'fastify'
import type { MultiplexAroundCall, MultiplexCall, MultiplexCallOutcome } from '../../../types/options.js'
import { notRun, type Result } from '../../shared/batch/result.js'
import type { SubRequest } from '../../shared/batch/sub-request.js'
import type { AppRequest, Done } from '../dispatch/call.js'
import type { Interceptor } from '../dispatch/interceptor.js'
import type { BatchContext } from './context.js'

export function wrapCalls ({ reply, caller }: BatchContext, around: MultiplexAroundCall): Interceptor {
  /** The calls that their wrappers have not started yet. */
  const waiting = new Map<AppRequest, Done>()

  function take (call: AppRequest): Done | undefined {
    const finish = waiting.get(call)
    waiting.delete(call)
    return finish
  }

  /** Never rejects. */
  async function callWrapper (call: AppRequest, run: () => Promise<MultiplexCallOutcome>): Promise<void> {
    try {
      await around(run, describeCall(call.sub, reply.request))
      if (waiting.has(call)) throw new Error('The "aroundCall" option returned without calling run()')
    } catch (err) {
      caller.log.write('error', { err, index: call.sub.index }, 'the "aroundCall" option failed')
      take(call)?.(notRun('the server\'s "aroundCall" option did not start it'))
    }
  }

  return {
    send (call, done, next) {
      const outcome = new Promise<MultiplexCallOutcome>((resolve) => waiting.set(call, (result) => {
        resolve(outcomeOf(result))
        done(result)
      }))
      const run = (): Promise<MultiplexCallOutcome> => {
        const finish = take(call)
        if (finish !== undefined) next(call, finish)
        return outcome
      }
      // A context of its own, so that AsyncLocalStorage.enterWith() in the wrapper cannot reach other calls.
      new AsyncResource('fastify-multiplex').runInAsyncScope(() => callWrapper(call, run))
    },
    abort (reason, attempt) {
      for (const call of waiting.keys()) {
        if (attempt === undefined || call.attempt === attempt) take(call)?.(notRun(reason))
      }
    }
  }
}

export function describeCall (sub: SubRequest, parent: FastifyRequest): MultiplexCall {
  const { index, id, method, sentPath: path, element } = sub
  return { parent, index, id, method, path, element: element?.place }
}

export function outcomeOf ({ status, error, milliseconds }: Result): MultiplexCallOutcome {
  return { statusCode: status, error, timeInMillis: milliseconds }
}
