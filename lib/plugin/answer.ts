// The way of one batch: decode, plan, run (which calls and dispatches) and encode.
import type { Readable } from 'node:stream'
import type { FastifyReply, FastifyRequest } from 'fastify'
import { Arrival } from './arrival.js'
import { keepCookies, keepSessionUnsaved } from './batch-cookies.js'
import { applyCors, foreignOrigin } from './cross-origin.js'
import { onReplyClosed } from './disconnect.js'
import { Caller } from '../caller/caller.js'
import { planBatch } from '../engine/plan.js'
import { BatchRun } from '../engine/run.js'
import type { Format } from '../formats/format.js'
import { ResultLines } from '../formats/multiplex/ndjson.js'
import type { Host } from './host.js'
import { restoreDigits } from '../model/long-numbers.js'
import { JSON_TYPE, NDJSON_TYPE } from '../model/media-types.js'
import { pathOnHost, withoutQuery } from '../model/path.js'
import { isWrite, type SubRequest } from '../model/sub-request.js'

const CLIENT_GONE = 'the client disconnected'

/** A batch that is ready to run. */
interface Job {
  readonly subs: readonly SubRequest[]
  readonly run: BatchRun
  readonly caller: Caller
  readonly startedAt: number
}

export async function answerBatch (
  host: Host, format: Format, request: FastifyRequest, reply: FastifyReply
): Promise<string | Readable> {
  const arrival = Arrival.of(request)
  const job = prepare(host, format, request, arrival)
  watchConnection(host, job.run, reply)
  keepSessionUnsaved(request)

  const origin = foreignOrigin(arrival.headers, request)
  const [first] = job.subs
  if (origin !== undefined && first !== undefined) await applyCors(origin, first, job.caller, reply, host.corsMemory)
  const payload = await (format.wantsStream(request) ? answerStreamed(job, reply) : answerWhole(job, format, reply))

  // A connection that stayed open would hold the closing server up.
  if (host.shutdown.closing && request.raw.httpVersionMajor === 1) reply.header('connection', 'close')
  reply.headers(format.headers)
  return payload
}

function prepare ({ settings, calling }: Host, format: Format, request: FastifyRequest, arrival: Arrival): Job {
  const startedAt = performance.now()
  const { transaction, concurrency, timeout } = settings
  const path = withoutQuery(pathOnHost(request.originalUrl, request.host))
  // Exact numbers go in only now, so that validation and the app's hooks see plain JSON.
  const body = restoreDigits(arrival.body, arrival.text)
  const { subs, order = settings.order, onError } = format.decode(body, request, path)
  const plan = planBatch(subs, order, transaction !== undefined)
  const caller = new Caller(calling, request, arrival.headers, { hostname: request.hostname, path })
  const run = new BatchRun(plan, {
    onError,
    concurrency,
    timeout,
    successBelow: format.successBelow,
    room: settings.bodyLimit - arrival.bytes,
    host: request.host,
    transact: (runGroup) => transaction?.(runGroup, request)
  }, caller)
  return { subs, run, caller, startedAt }
}

function watchConnection ({ shutdown }: Host, run: BatchRun, reply: FastifyReply): void {
  if (reply.request.socket.destroyed) return run.halt(CLIENT_GONE)
  const release = shutdown.addBatch(run)
  onReplyClosed(reply, () => {
    run.abort(CLIENT_GONE)
    release()
  })
}

async function answerWhole (job: Job, format: Format, reply: FastifyReply): Promise<string> {
  const { subs, run, caller, startedAt } = job
  await run.start()
  keepCookies(reply, caller.cookies)
  // Sent as text, so that no preSerialization hook can wrap it.
  const payload = format.encode(subs)
  const duration = Math.round(performance.now() - startedAt)
  reply.headers({
    'content-type': JSON_TYPE,
    'cache-control': 'no-store',
    totalduration: `${duration}`,
    'server-timing': `multiplex;dur=${duration}`
  })
  return payload
}

/** Resolves once every write has finished, so that their cookies still fit into the headers. */
function answerStreamed ({ subs, run, caller, startedAt }: Job, reply: FastifyReply): Promise<Readable> {
  const lines = new ResultLines()
  // The last two ask proxies not to hold lines back.
  reply.headers({ 'content-type': NDJSON_TYPE, 'cache-control': 'no-store, no-transform', 'x-accel-buffering': 'no' })
  reply.raw.once('pipe', () => reply.raw.flushHeaders())
  return new Promise((resolve) => {
    let writes = subs.filter(isWrite).length
    let started = false
    const start = (): void => {
      started = true
      keepCookies(reply, caller.cookies)
      resolve(lines)
    }
    if (writes === 0) start()
    run.start((finished) => {
      for (const sub of finished) {
        const dropped = started && sub.result.cookies.length > 0
        if (dropped) {
          const message = 'a sub-request set a cookie after the stream had started, so the client does not get it'
          caller.log.write('warn', { index: sub.index }, message)
        }
        lines.add(sub, dropped)
        if (isWrite(sub)) writes--
      }
      if (writes === 0 && !started) start()
    }).then(() => lines.finish(Math.round(performance.now() - startedAt)))
  })
}
