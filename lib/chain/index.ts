import type { ChainCall, ChainOptions, ChainResult } from '../../types/chain.js'
import type { BatchResponse, MultiplexFetch } from '../../types/client.js'
import { createRecorder } from './record.js'
import { fail, replaceStandIns, type Step } from './stand-in.js'

export type * from '../../types/chain.js'

const FAILED_DEPENDENCY = 424

/** Records the calls that `record` makes, with the values that pass between them, and sends them as one batch. */
export async function chain<Returned> (
  fetch: Pick<MultiplexFetch, 'batch'>, record: (call: ChainCall) => Returned, { atomic, ...options }: ChainOptions = {}
): Promise<ChainResult<Returned>> {
  const steps: Step[] = []
  const returned = record(createRecorder(steps) as ChainCall)
  if (returned instanceof Promise) {
    returned.catch(() => {})
    fail('the function cannot be async, and its calls cannot be awaited. Return them, and await chain()')
  }
  replaceStandIns(returned, [], ({ step, keys }) => {
    const isWhole = keys.join() === (step?.sub.forEach ? 'results' : '')
    if (!step || !isWhole) fail('return a call or a .map(), not a part of it')
    step.sub.omitBody = false
  })

  const subs = steps.map(({ sub }) => atomic ? { ...sub, atomicityGroup: 'chain' } : sub)
  const responses = await fetch.batch(subs, options)
  const responseOf = (step: Step): BatchResponse => responses[steps.indexOf(step)] as BatchResponse
  const hasFailed = (step: Step): boolean => {
    const { status } = responseOf(step)
    return status >= 400 && !step.sub.okStatus?.includes(status)
  }

  /** The server names a failed dependency by its id, which the caller has never seen. */
  function explained (response: Response, step: Step): Response {
    const failed = (atomic || options.onError === 'stop' ? steps : [...step.needs]).filter(hasFailed)
    const cause = failed.find((other) => responseOf(other).status !== FAILED_DEPENDENCY) ?? failed[0]
    if (response.status !== FAILED_DEPENDENCY || !cause?.sub.omitBody) return response
    const message = `${cause.label} failed with status ${responseOf(cause).status}`
    const error = { statusCode: FAILED_DEPENDENCY, code: 'FST_MULTIPLEX_DEPENDENCY_FAILED', message }
    const headers = { 'content-type': 'application/json' }
    return new Response(JSON.stringify(error), { status: FAILED_DEPENDENCY, headers })
  }

  return replaceStandIns(returned, [], (place) => {
    const step = place.step as Step
    const response = responseOf(step)
    if (!step.sub.forEach) return explained(response, step)
    // A `.map` that never ran gives its failure, so that it cannot pass for an empty list.
    const { results = [] } = response
    return (response.ok || results.length > 0 ? results : [response]).map((one) => explained(one, step))
  }) as ChainResult<Returned>
}
