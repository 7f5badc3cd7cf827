import type { CallFor, ChainOptions, ChainResult } from '../../types/chain.js'
import type { BatchResponse, MultiplexFetch, WithPaths } from '../../types/client.js'
import { inOneGroup } from '../shared/batch/atomic.js'
import { NO_ENDPOINT } from '../shared/http/statuses.js'
import { runRecording } from './record.js'
import { fail, replacePlaceholders, type Step } from './placeholder.js'

const FAILED_DEPENDENCY = 424

/** Records the calls that `record` makes, with the values that pass between them, and sends them as one batch. */
export async function chain<Returned, Paths = unknown> (
  fetch: Pick<MultiplexFetch, 'batch'> & WithPaths<Paths>,
  record: (call: CallFor<Paths>) => Returned,
  { basePath, ...options }: ChainOptions = {}
): Promise<ChainResult<Returned>> {
  const { steps, returned } = runRecording(record, basePath)
  replacePlaceholders(returned, [], ({ step, keys, options: written }) => {
    const isWhole = written === undefined && keys.join() === (step?.sub.forEach ? 'results' : '')
    if (!step || !isWhole) fail('return a call or a .map(), not a part of it. That .map() must make one call')
    step.sub.omitBody = false
  })

  const subs = steps.map(({ sub }) => sub)
  // The calls name their group, because a wrapper of `batch` may not pass the options on.
  const responses = await fetch.batch(options.atomic ? inOneGroup(subs) : subs, options)
  const [first] = responses
  if (first?.turnedAway && NO_ENDPOINT.includes(first.status)) {
    fail(`the batch got ${first.status}. Register the plugin, and check "endpoint"`)
  }
  const responseOf = (step: Step): BatchResponse => responses[steps.indexOf(step)] as BatchResponse
  const causes = new Map<Step, string>()
  for (const [place, response] of responses.entries()) {
    const step = steps[place] as Step
    if (response.status < 400 || step.sub.okStatus?.includes(response.status)) continue
    const reason = response.status === FAILED_DEPENDENCY ? '' : await pluginsReason(response)
    causes.set(step, `${step.label} failed with status ${response.status}${reason}`)
  }
  const anyFailureCounts = options.atomic || options.onError === 'stop'

  /** The server names a failed dependency by its id, which the caller has never seen. */
  function explained (response: Response, needs: Iterable<Step>): Response {
    const failed = [...anyFailureCounts ? steps : needs].filter((step) => causes.has(step))
    const cause = failed.find((other) => responseOf(other).status !== FAILED_DEPENDENCY) ?? failed[0]
    if (response.status !== FAILED_DEPENDENCY || !cause?.sub.omitBody) return response
    const error = { statusCode: FAILED_DEPENDENCY, code: 'FST_MULTIPLEX_DEPENDENCY_FAILED', message: causes.get(cause) }
    const headers = { 'content-type': 'application/json' }
    return new Response(JSON.stringify(error), { status: FAILED_DEPENDENCY, headers })
  }

  return replacePlaceholders(returned, [], (place) => {
    const step = place.step as Step
    const response = responseOf(step)
    const { results = [], ok, turnedAway } = response
    if (!step.sub.forEach) return explained(response, step.needs)
    // A `.map` that never ran gives its failure, so that it cannot pass for an empty list.
    if (turnedAway || (!ok && results.length === 0)) return [explained(response, step.needs)]
    return results.map((element) => explained(element, []))
  }) as ChainResult<Returned>
}

/** Why the plugin refused a call, such as a list that is too long. What the app answered stays with its own call. */
async function pluginsReason (response: Response): Promise<string> {
  const error: { code?: unknown, message?: unknown } | null = await response.clone().json().catch(() => null)
  return `${error?.code}`.startsWith('FST_MULTIPLEX_') ? `: ${error?.message}` : ''
}
