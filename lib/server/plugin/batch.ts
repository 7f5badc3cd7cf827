// The way of one batch: decode, plan, run (which calls and dispatches) and encode.
import type { FastifyReply, FastifyRequest } from 'fastify'
import { Answer, type Job } from '../reply/batch-reply.js'
import { keepSessionUnsaved } from '../features/cookies/reply.js'
import type { Hold } from '../features/memory/memory.js'
import type { Payload } from '../reply/payload.js'
import { LINK_BYTES, callWeight } from '../features/memory/weights.js'
import { foreignOrigin, grantFor } from '../features/cors/cross-origin.js'
import { siteOf } from '../features/cookies/site.js'
import { Caller } from '../dispatch/caller.js'
import { planBatch } from '../engine/plan.js'
import { BatchRun } from '../engine/run.js'
import { LinkCounter } from '../formats/links.js'
import { pathOnHost, withoutQuery } from '../../shared/http/path.js'
import { forgetResults } from '../../shared/batch/sub-request.js'
import { Arrival } from './arrival.js'
import type { RouteHost } from './host.js'
import type { Lifetime } from './lifetime.js'

/** A list is searched to find it, to split it into elements, and to read in those. */
const SEARCHES_OF_A_LIST = 3
const SEARCHED_AGAIN = 4e6

/** A batch that is ready to run. */
interface Prepared extends Job {
  readonly caller: Caller
  readonly run: BatchRun
}

export async function answerBatch (host: RouteHost, request: FastifyRequest, reply: FastifyReply): Promise<Payload> {
  const startedAt = performance.now()
  const arrival = Arrival.of(request)
  const lifetime = arrival.lifetime as Lifetime
  const job = prepare(host, request, arrival, lifetime.hold)
  const { batch: { subs }, run, caller } = job
  arrival.hasStarted = true
  const closed = lifetime.watch(run, host.shutdown)
  keepSessionUnsaved(request)
  // The server's `connectionTimeout` applies to each call, and the batch has its own deadline.
  const { socket } = request
  const idleTimeout = socket.timeout
  if (idleTimeout) socket.setTimeout(0)

  const [first] = subs
  const origin = foreignOrigin(arrival.headers, request)
  if (origin !== undefined && first !== undefined) {
    const grant = await grantFor(origin, reply, host.corsMemory, () => caller.rehearse(first))
    if (grant !== 'nothing') caller.enforceCors(origin, grant === 'credentials')
  }

  const payload = await new Promise<Payload>((resolve, reject) => {
    const answer = new Answer(job, reply, resolve)
    run.start((finished) => answer.add(finished)).then(() => {
      if (idleTimeout) socket.setTimeout(idleTimeout)
      caller.log.reportFailures(subs)
      answer.end(Math.round(performance.now() - startedAt))
      // A handler that was cut off holds on to its batch, and must not keep the results in memory with it.
      closed?.then(() => forgetResults(subs))
    }).catch(reject)
  })
  // A connection that stayed open would hold the closing server up.
  if (host.shutdown.closing && request.raw.httpVersionMajor === 1) reply.header('connection', 'close')
  return payload
}

function prepare (routeHost: RouteHost, request: FastifyRequest, arrival: Arrival, held: Hold): Prepared {
  const { settings, calling, history, hooks, shutdown } = routeHost
  const { transaction, concurrency, maxRequests, timeout, publicPrefix } = settings
  const { headers, query } = request
  // Early releases of Fastify 5 have no default for a request that names no host.
  const { host, hostname } = request.host ? request : { host: '', hostname: '' }
  const path = publicPrefix + withoutQuery(pathOnHost(request.originalUrl, host))
  const canTransact = transaction !== undefined
  // @fastify/aws-lambda turns an answer into text, unless it is told of its type.
  const carriesBytes = !('awsLambda' in request)
  const links = new LinkCounter(maxRequests)
  const envelope = { headers, query, host, path, carriesBytes, canTransact, maySet: calling.maySet, links }

  const batch = arrival.format.decode(arrival.exactBody(), envelope)
  const callBytes = callWeight(headers)
  held.claim(batch.subs.length * callBytes + links.total * LINK_BYTES)
  const plan = planBatch(batch.subs, batch.order ?? settings.order, canTransact)

  const site = siteOf(headers, request.protocol, hostname, path)
  const onAbandoned = (): () => void => {
    const releases = [shutdown.addHandler(), held.pin()]
    return () => releases.forEach((release) => release())
  }
  const caller = new Caller(calling, { parent: request, headers: arrival.headers, site, held, onAbandoned }, batch)
  const run = new BatchRun(plan, {
    onError: batch.onError,
    successBelow: batch.successBelow,
    concurrency,
    maxRequests,
    timeout,
    room: settings.bodyLimit - arrival.bytes,
    maxSearched: SEARCHES_OF_A_LIST * settings.maxResponseBytes + settings.bodyLimit + SEARCHED_AGAIN,
    held,
    callBytes,
    host,
    transact: (runGroup) => transaction?.(runGroup, request)
  }, caller)
  // One call at a time keeps their order too, so a client must not part them.
  const order = plan.order === 'parallel' && concurrency === 1 ? 'sequential' : plan.order
  return { batch, order, run, caller, history, hooks, cookie: arrival.headers.cookie, held }
}
