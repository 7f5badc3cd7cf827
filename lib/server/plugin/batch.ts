// The way of one batch: decode, plan, run and reply.
import type { FastifyReply } from 'fastify'
import { forgetResults } from '../../shared/batch/sub-request.js'
import { ORDER_HEADER } from '../../shared/http/header-names.js'
import { pathOnHost, withoutQuery } from '../../shared/http/path.js'
import { Caller } from '../dispatch/caller.js'
import { planBatch } from '../engine/plan.js'
import type { BatchRun } from '../engine/run.js'
import type { BatchContext } from '../features/context.js'
import { LinkCounter } from '../formats/links.js'
import { BatchReply } from '../reply/batch-reply.js'
import type { Payload } from '../reply/payload.js'
import { RequestSnapshot } from './request-snapshot.js'
import type { RouteContext } from './plugin-context.js'
import type { Lifetime } from './lifetime.js'
import { maxRequestsFor } from './options.js'

export async function handleBatch (route: RouteContext, reply: FastifyReply): Promise<Payload> {
  const { request } = reply
  const startedAt = performance.now()
  const snapshot = RequestSnapshot.of(request)
  const lifetime = snapshot.lifetime as Lifetime
  const { context, run } = prepare(route, reply, snapshot, lifetime)
  const { batch, caller, batchReply } = context
  snapshot.batchReply = batchReply
  const closed = lifetime.watch(run, route.shutdown)
  // The server's `connectionTimeout` applies to each call, and the batch has its own deadline.
  const { socket } = request
  const idleTimeout = socket.timeout
  if (idleTimeout) socket.setTimeout(0)

  const { interceptors, hooks } = await route.features.extend(context)
  caller.intercept(interceptors)
  const payload = await new Promise<Payload>((resolve, reject) => {
    batchReply.open(hooks, resolve)
    run.start((finished) => batchReply.add(finished)).then(() => {
      if (idleTimeout) socket.setTimeout(idleTimeout)
      caller.log.reportFailures(batch.subs)
      batchReply.end(Math.round(performance.now() - startedAt))
      // A handler that was cut off holds on to its batch, and must not keep the results in memory with it.
      closed?.then(() => forgetResults(batch.subs))
    }).catch(reject)
  })
  // A connection that stayed open would hold the closing server up.
  if (route.shutdown.closing && request.raw.httpVersionMajor === 1) reply.header('connection', 'close')
  return payload
}

/** Throws the error that refuses the batch. */
function prepare (
  { settings, calling, features, shutdown }: RouteContext, reply: FastifyReply, snapshot: RequestSnapshot,
  { lease }: Lifetime
): { context: BatchContext, run: BatchRun } {
  const { transaction, concurrency, timeout, publicPrefix } = settings
  const { request } = reply
  const { headers, query } = request
  // Early releases of Fastify 5 have no default for a request that names no host.
  const { host, hostname } = request.host ? request : { host: '', hostname: '' }
  const path = publicPrefix + withoutQuery(pathOnHost(request.originalUrl, host))
  const canTransact = transaction !== undefined
  // @fastify/aws-lambda turns a response into text, unless it is told of its type.
  const carriesBytes = !('awsLambda' in request)
  const maxRequests = maxRequestsFor(settings, request)
  if (maxRequests < settings.requestsCeiling) snapshot.format.check(snapshot.body, maxRequests)
  const links = new LinkCounter(maxRequests)
  const envelope = { headers, query, host, path, carriesBytes, canTransact, maySet: calling.maySet, links }

  const batch = snapshot.format.decode(snapshot.exactBody(), envelope)
  lease.claimCalls(batch.subs.length, links.total)
  const plan = planBatch(batch.subs, batch.order ?? settings.order, canTransact)
  // One call at a time keeps their order too, so a client must not split them.
  const order = plan.order === 'parallel' && concurrency === 1 ? 'sequential' : plan.order
  reply.header(ORDER_HEADER, order)

  const onAbandoned = (): () => void => {
    const releases = [shutdown.addHandler(), lease.pin()]
    return () => releases.forEach((release) => release())
  }
  const caller = new Caller(calling, { parent: request, headers: snapshot.headers, lease, onAbandoned })
  const { bytes, headers: arrived } = snapshot
  const isParallel = order === 'parallel'
  const batchReply = new BatchReply(reply, batch, lease, isParallel)
  const context =
    { batch, headers: arrived, bytes, host, hostname, path, maxRequests, isParallel, lease, caller, reply, batchReply }
  const rules = { onError: batch.onError, successBelow: batch.successBelow, concurrency, timeout }
  return { context, run: features.createRun(plan, rules, context) }
}
