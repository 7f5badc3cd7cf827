// Runs a batch, and gives the payload of its answer when that may start.
import type { Readable } from 'node:stream'
import type { FastifyReply } from 'fastify'
import type { Caller } from '../caller/caller.js'
import type { BatchRun } from '../engine/run.js'
import type { Batch, StreamedAnswer, WholeAnswer } from '../formats/format.js'
import { isWrite } from '../model/methods.js'
import { dropCookies, keepCookies } from './cookies.js'
import { payloadOf } from './large-answers.js'
import { ResultStream } from './result-stream.js'

/** A batch that is ready to run. */
export interface Job {
  readonly batch: Batch
  readonly run: BatchRun
  readonly caller: Caller
  readonly startedAt: number
}

export function runAndAnswer (job: Job, reply: FastifyReply): Promise<string | Buffer | Readable> {
  const { answer } = job.batch
  return 'encode' in answer ? answerWhole(job, answer, reply) : answerStreamed(job, answer, reply)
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
