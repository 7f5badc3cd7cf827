// The way of one batch: decode, plan, run (which calls and dispatches) and encode.
import type { Readable } from 'node:stream'
import type { FastifyReply, FastifyRequest } from 'fastify'
import { keepSessionUnsaved } from '../answer/cookies.js'
import { runAndAnswer, type Job } from '../answer/send.js'
import { Caller } from '../caller/caller.js'
import { planBatch } from '../engine/plan.js'
import { BatchRun } from '../engine/run.js'
import { pathOnHost, withoutQuery } from '../model/path.js'
import { Arrival } from './arrival.js'
import { applyCors, foreignOrigin } from './cross-origin.js'
import { onReplyClosed } from './disconnect.js'
import type { Host, RouteHost } from './host.js'

const CLIENT_GONE = 'the client disconnected'

export async function answerBatch (
  host: RouteHost, request: FastifyRequest, reply: FastifyReply
): Promise<string | Buffer | Readable> {
  const arrival = Arrival.of(request)
  const job = prepare(host, request, arrival)
  const [first] = job.batch.subs
  watchConnection(host, job.run, reply)
  keepSessionUnsaved(request)

  const origin = foreignOrigin(arrival.headers, request)
  if (origin !== undefined && first !== undefined) await applyCors(origin, first, job.caller, reply, host.corsMemory)
  const payload = await runAndAnswer(job, reply)

  // A connection that stayed open would hold the closing server up.
  if (host.shutdown.closing && request.raw.httpVersionMajor === 1) reply.header('connection', 'close')
  return payload
}

function prepare ({ settings, calling }: RouteHost, request: FastifyRequest, arrival: Arrival): Job {
  const startedAt = performance.now()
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
  return { batch, run, caller, startedAt }
}

function watchConnection ({ shutdown }: Host, run: BatchRun, reply: FastifyReply): void {
  if (reply.request.socket.destroyed) return run.halt(CLIENT_GONE)
  const release = shutdown.addBatch(run)
  onReplyClosed(reply, () => {
    run.abort(CLIENT_GONE)
    release()
  })
}
