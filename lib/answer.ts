// The way of one batch: decode, plan, run (which dispatches each call) and encode.
import type { Readable } from 'node:stream'
import type { FastifyReply, FastifyRequest } from 'fastify'
import { keepCookies, keepSessionUnsaved } from './batch-cookies.js'
import { Caller, type Host } from './dispatch/caller.js'
import type { CookieJar } from './dispatch/cookies.js'
import { planBatch } from './engine/plan.js'
import { BatchRun } from './engine/run.js'
import type { Format } from './formats/format.js'
import { ResultLines } from './formats/ndjson.js'
import { NDJSON_TYPE } from './formats/schemas.js'
import { JSON_TYPE, isWrite, type Answered, type SubRequest } from './sub-request.js'

/** A batch as it came in. */
export interface Received {
  readonly body: unknown
  readonly bytes: number
}

export async function answerBatch (host: Host, format: Format, received: Received, request: FastifyRequest, reply: FastifyReply): Promise<string | Readable> {
  const startedAt = performance.now()
  const { settings } = host
  const { subs, order = settings.order, onError } = format.decode(received.body, request)
  const plan = planBatch(subs, order, settings.transaction !== undefined)
  const caller = new Caller(host, request)
  const rules = { onError, successBelow: format.successBelow, room: settings.bodyLimit - received.bytes }
  const run = new BatchRun(plan, rules, settings, caller)
  watchConnection(host, run, reply)
  keepSessionUnsaved(request)

  let payload: string | Readable
  if (format.wantsStream(request)) {
    payload = await streamResults(run, subs, startedAt, reply, caller.cookies)
    // The last two ask proxies not to hold lines back.
    reply.headers({ 'content-type': NDJSON_TYPE, 'cache-control': 'no-store, no-transform', 'x-accel-buffering': 'no' })
  } else {
    await run.start()
    keepCookies(reply, caller.cookies)
    // Sent as text, so that no preSerialization hook can wrap it.
    payload = format.encode(subs as Answered[])
    const duration = Math.round(performance.now() - startedAt)
    reply.headers({ 'content-type': JSON_TYPE, 'cache-control': 'no-store', totalduration: `${duration}`, 'server-timing': `multiplex;dur=${duration}` })
  }

  // A connection that stayed open would hold the closing server up.
  if (host.shutdown.closing && request.raw.httpVersionMajor === 1) reply.header('connection', 'close')
  reply.headers(format.headers)
  return payload
}

/** The batch's `request.signal` is no guide: on an HTTP/1 POST it fires as soon as the body is read. */
function watchConnection ({ shutdown }: Host, run: BatchRun, reply: FastifyReply): void {
  const gone = 'the client disconnected'
  if (reply.request.socket.destroyed) return run.halt(gone)
  const release = shutdown.add(run)
  reply.raw.on('close', () => {
    run.abort(gone)
    release()
  })
}

/** Resolves once every write has finished, so that their cookies still fit into the headers. */
function streamResults (run: BatchRun, subs: readonly SubRequest[], startedAt: number, reply: FastifyReply, cookies: CookieJar): Promise<Readable> {
  const lines = new ResultLines()
  reply.raw.once('pipe', () => reply.raw.flushHeaders())
  return new Promise((resolve) => {
    let writes = subs.filter(isWrite).length
    let started = false
    const start = (): void => {
      started = true
      keepCookies(reply, cookies)
      resolve(lines)
    }
    if (writes === 0) start()
    run.start((finished) => {
      for (const sub of finished) {
        const dropped = started && sub.result.cookies.length > 0
        if (dropped) reply.log.warn({ index: sub.index }, 'a sub-request set a cookie after the stream had started, so the client does not get it')
        lines.add(sub, dropped)
        if (isWrite(sub)) writes--
      }
      if (writes === 0 && !started) start()
    }).then(() => lines.finish(Math.round(performance.now() - startedAt)))
  })
}
