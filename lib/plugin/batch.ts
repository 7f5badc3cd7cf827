// The way of one batch: decode, plan, run (which calls and dispatches) and encode.
import type { FastifyReply, FastifyRequest } from 'fastify'
import { Answer, type Job, type Payload } from '../answer/answer.js'
import { keepSessionUnsaved } from '../answer/cookies.js'
import { Caller } from '../caller/caller.js'
import { planBatch } from '../engine/plan.js'
import { BatchRun } from '../engine/run.js'
import { pathOnHost, withoutQuery } from '../model/path.js'
import { Arrival } from './arrival.js'
import { applyCors, foreignOrigin } from './cross-origin.js'
import { onReplyClosed } from './disconnect.js'
import type { Host, RouteHost } from './host.js'

const CLIENT_GONE = 'the client disconnected'

/** A batch that is ready to run. */
interface Prepared extends Job {
  readonly caller: Caller
  readonly run: BatchRun
}

export async function answerBatch (host: RouteHost, request: FastifyRequest, reply: FastifyReply): Promise<Payload> {
  const startedAt = performance.now()
  const arrival = Arrival.of(request)
  const job = prepare(host, request, arrival)
  const { batch: { subs }, run, caller } = job
  watchConnection(host, run, reply)
  keepSessionUnsaved(request)

  const [first] = subs
  const origin = foreignOrigin(arrival.headers, request)
  if (origin !== undefined && first !== undefined) await applyCors(origin, first, caller, reply, host.corsMemory)

  const payload = await new Promise<Payload>((resolve, reject) => {
    const answer = new Answer(job, reply, resolve)
    run.start((finished) => answer.add(finished)).then(() => {
      caller.log.reportFailures(subs)
      answer.end(Math.round(performance.now() - startedAt))
    }).catch(reject)
  })
  // A connection that stayed open would hold the closing server up.
  if (host.shutdown.closing && request.raw.httpVersionMajor === 1) reply.header('connection', 'close')
  return payload
}

function prepare ({ settings, calling, history }: RouteHost, request: FastifyRequest, arrival: Arrival): Prepared {
  const { transaction, concurrency, maxRequests, timeout, publicPrefix } = settings
  const { headers, query } = request
  // Early releases of Fastify 5 have no default for a request that names no host.
  const { host, hostname } = request.host ? request : { host: '', hostname: '' }
  const path = publicPrefix + withoutQuery(pathOnHost(request.originalUrl, host))
  const canTransact = transaction !== undefined
  // @fastify/aws-lambda turns an answer into text, unless it is told of its type.
  const carriesBytes = !('awsLambda' in request)
  const envelope = { headers, query, host, path, carriesBytes, canTransact, maySet: calling.maySet }

  const batch = arrival.format.decode(arrival.exactBody(), envelope)
  const plan = planBatch(batch.subs, batch.order ?? settings.order, canTransact)
  const site = { hostname, path, inBrowser: 'sec-fetch-site' in headers }
  const caller = new Caller(calling, request, arrival.headers, site)
  if (batch.decodesBodies === true) caller.decodeBodies()
  const run = new BatchRun(plan, {
    onError: batch.onError,
    successBelow: batch.successBelow,
    concurrency,
    maxRequests,
    timeout,
    room: settings.bodyLimit - arrival.bytes,
    host,
    transact: (runGroup) => transaction?.(runGroup, request)
  }, caller)
  // One call at a time keeps their order too, so a client must not part them.
  const order = plan.order === 'parallel' && concurrency === 1 ? 'sequential' : plan.order
  return { batch, order, run, caller, history }
}

function watchConnection ({ shutdown }: Host, run: BatchRun, reply: FastifyReply): void {
  if (reply.request.socket.destroyed) return run.halt(CLIENT_GONE)
  const release = shutdown.addBatch(run)
  onReplyClosed(reply, () => {
    run.abort(CLIENT_GONE)
    release()
  })
}
