// Is it safe? Finds what only a batch changes, and says where the responses are no evidence.
import { visibleHeaders } from '../../shared/http/cors-rules.js'
import { isWrite } from '../../shared/http/methods.js'
import { TOO_MANY_REQUESTS, type ReceivedResponse, type RecordedCall } from '../call.js'
import type { BenchContext } from '../context.js'
import { responseFault, pageOf, preflightFault, preflightFor } from '../net/browser.js'
import { SIGN_IN, type BatchedResponse } from './batcher.js'
import { mismatchesIn, type Mismatch } from './mismatches.js'
import { gather, type Sample } from './samples.js'

const MAX_FOR_A_CALL = 5
/** With fewer direct responses, a value that varies cannot be told from one that differs. */
const ENOUGH_DIRECT = 4

export interface Difference {
  /** The method and the path. */
  readonly call: string
  /** `status`, a header, a cookie, CORS, or a place in the body. */
  readonly where: string
  readonly direct: string
  readonly batched: string
}

export interface Safety {
  /** `null` is "cannot tell". */
  readonly safe: boolean | null
  readonly differences: readonly Difference[]
  /** Why the responses are not enough to say "safe". */
  readonly doubts: readonly string[]
}

/** `responses` has the first direct response of each call that got one. */
export async function judgeSafety (
  calls: readonly RecordedCall[], context: BenchContext
): Promise<Safety & { responses: Map<RecordedCall, ReceivedResponse>, batches: number }> {
  const { secrets, foreignOrigin } = context
  const mismatchesOf = (sample: Sample): Mismatch[] =>
    sample.batched.length === 0 ? [] : mismatchesIn(seenFrom(foreignOrigin, sample))
  const isDoubtful = (sample: Sample): boolean =>
    mismatchesOf(sample).length > 0 || sample.batched.some(({ status }) => status !== sample.direct[0]?.status)

  // The reads go first and by themselves, so that they run side by side and no write changes their responses.
  const reads = await gather(calls.filter((call) => !isWrite(call)), isDoubtful, context)
  const all = [...reads, ...await gather(calls.filter(isWrite), isDoubtful, context)]
  const samples = all.filter(({ direct }) => direct.length > 0)
  if (samples.length === 0) throw all[0]?.failure
  for (const { direct, batched } of samples) [...direct, ...batched].forEach((one) => secrets.noteResponse(one))

  const isUnproven = (sample: Sample): boolean => sample.batched.length === 0 ||
    sample.direct[0]?.status === TOO_MANY_REQUESTS || (sample.direct.length < ENOUGH_DIRECT && isDoubtful(sample))
  const isHidden = ({ call, direct }: Sample): boolean =>
    foreignOrigin !== undefined && responseFault(call, foreignOrigin, direct[0] as ReceivedResponse) !== undefined
  const readable = samples.filter((sample) => !isHidden(sample))
  const differences = readable.filter((sample) => !isUnproven(sample)).flatMap((sample) =>
    mismatchesOf(sample).slice(0, MAX_FOR_A_CALL).map((mismatch) =>
      ({ call: secrets.label(sample.call), where: secrets.hidePath(mismatch.where), ...secrets.show(mismatch) })))
  if (foreignOrigin !== undefined) differences.push(...await corsDifferences(readable, foreignOrigin, context))

  const doubts: string[] = []
  const doubt = (holds: (sample: Sample) => boolean, why: string): void => {
    const [first, ...more] = samples.filter(holds)
    if (first) doubts.push(`${secrets.label(first.call)}${more.length > 0 ? ` and ${more.length} more` : ''}: ${why}`)
  }
  doubt(isUnproven, 'a rate limit or a failure left too few answers to compare')
  doubt(hasChanged, `the status is no longer that in the HAR. Leave it out with --skip, or sign in. ${SIGN_IN}`)
  doubt(isHidden, 'CORS hides even the direct answer from the page')
  const statuses = new Set(samples.map(({ direct }) => Number(direct[0]?.status)))
  if (Math.min(...statuses) >= 300) doubts.push(`Every call got ${[...statuses].join(' or ')}. ${SIGN_IN}`)

  const responses = new Map(samples.map(({ call, direct }) => [call, direct[0] as ReceivedResponse]))
  const batches = batchesOf(samples).size
  const isUnknown = differences.length === 0 && doubts.length > 0
  return { safe: isUnknown ? null : differences.length === 0, differences, doubts, responses, batches }
}

function batchesOf (samples: Sample[]): Set<BatchedResponse['outer']> {
  return new Set(samples.flatMap(({ batched }) => batched[0]?.outer ?? []))
}

function hasChanged ({ call: { recorded }, direct }: Sample): boolean {
  const kindOf = (status = 0): number => status < 300 || status === 304 ? 200 : status
  return recorded?.status !== undefined && kindOf(recorded.status) !== kindOf(direct[0]?.status)
}

/** The batched responses are held to what the direct one exposes, because the plugin leaves that list out of them. */
function seenFrom (origin: string | undefined, sample: Sample): Sample {
  if (origin === undefined) return sample
  const { call, direct, batched } = sample
  const page = pageOf(call, origin)
  const seen = <One extends ReceivedResponse>(response: One): One => ({
    ...response,
    headers: visibleHeaders(page, response, direct[0]?.headers),
    cookies: page.withCredentials ? response.cookies : []
  })
  return { call, direct: direct.map(seen), batched: batched.map(seen) }
}

/** Where the page may make its calls, it must be allowed to send their batch too. */
async function corsDifferences (samples: Sample[], origin: string, context: BenchContext): Promise<Difference[]> {
  for (const { call, response } of batchesOf(samples)) {
    const preflight = await context.connections.send(preflightFor(call, origin) as RecordedCall)
    const fault = responseFault(call, origin, response) ??
      (preflight.status === TOO_MANY_REQUESTS ? undefined : preflightFault(call, origin, preflight))
    if (fault === undefined) continue
    const where = `CORS for ${context.secrets.hide(origin)}`
    return [{ call: context.secrets.label(call), where, direct: 'allowed', batched: `refused, because ${fault}` }]
  }
  return []
}
