// The way of one batch: decode, plan, run (which calls and dispatches) and encode.
import type { Readable } from 'node:stream'
import type { FastifyReply, FastifyRequest } from 'fastify'
import { Caller } from '../caller/caller.js'
import { planBatch } from '../engine/plan.js'
import { BatchRun } from '../engine/run.js'
import type { Batch, StreamedAnswer, WholeAnswer } from '../formats/format.js'
import { pathOnHost, withoutQuery } from '../model/path.js'
import { isWrite } from '../model/methods.js'
import { Arrival } from './arrival.js'
import { dropCookies, keepCookies, keepSessionUnsaved } from './batch-cookies.js'
import { applyCors, foreignOrigin } from './cross-origin.js'
import { onReplyClosed } from './disconnect.js'
import type { Host, RouteHost } from './host.js'
import { payloadOf } from './large-answers.js'
import { ResultStream } from './result-stream.js'

const CLIENT_GONE = 'the client disconnected'

/** A batch that is ready to run. */
interface Job {
  readonly batch: Batch
  readonly run: BatchRun
  readonly caller: Caller
  readonly startedAt: number
}

export async function answerBatch (
  host: RouteHost, request: FastifyRequest, reply: FastifyReply
): Promise<string | Buffer | Readable> {
  const arrival = Arrival.of(request)
  const job = prepare(host, request, arrival)
  const { subs: [first], answer } = job.batch
  watchConnection(host, job.run, reply)
  keepSessionUnsaved(request)

  const origin = foreignOrigin(arrival.headers, request)
  if (origin !== undefined && first !== undefined) await applyCors(origin, first, job.caller, reply, host.corsMemory)
  const payload = await ('encode' in answer ? answerWhole(job, answer, reply) : answerStreamed(job, answer, reply))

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

/** Logs what the plugin did to the calls, and gives the batch's duration. */
function conclude ({ batch, caller, startedAt }: Job): number {
  caller.log.reportFailures(batch.subs)
  return Math.round(performance.now() - startedAt)
}

/** The answer is text or bytes, so that no preSerialization hook can wrap it. */
async function answerWhole (job: Job, answer: WholeAnswer, reply: FastifyReply): Promise<string | Buffer | Readable> {
  await job.run.start()
  keepCookies(reply, job.caller.cookies, job.batch.tagsCookies)
  const duration = conclude(job)
  reply.headers({
    'content-type': answer.type,
    'cache-control': 'no-store',
    totalduration: `${duration}`,
    'server-timing': `multiplex;dur=${duration}`
  })
  const encoded = answer.encode(duration)
  return Array.isArray(encoded) ? payloadOf(encoded) : encoded
}

/** Resolves once every write has finished, so that their cookies still fit into the headers. */
function answerStreamed (job: Job, answer: StreamedAnswer, reply: FastifyReply): Promise<Readable> {
  const { batch, run, caller } = job
  const stream = new ResultStream()
  // The last two ask proxies not to hold results back.
  reply.headers({ 'content-type': answer.type, 'cache-control': 'no-store, no-transform', 'x-accel-buffering': 'no' })
  reply.raw.once('pipe', () => reply.raw.flushHeaders())
  return new Promise((resolve) => {
    let writes = batch.subs.filter(isWrite).length
    let started = false
    const start = (): void => {
      started = true
      keepCookies(reply, caller.cookies, batch.tagsCookies)
      resolve(stream)
    }
    if (writes === 0) start()
    run.start((finished) => {
      for (const sub of finished) {
        if (started) dropCookies(sub, caller.log)
        stream.add(() => answer.encodeResult(sub))
        if (isWrite(sub)) writes--
      }
      if (writes === 0 && !started) start()
    }).then(() => {
      const duration = conclude(job)
      stream.finish(() => answer.encodeEnd(duration))
    })
  })
}
