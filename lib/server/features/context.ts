import type { IncomingHttpHeaders } from 'node:http'
import type { FastifyReply } from 'fastify'
import type { Caller } from '../dispatch/caller.js'
import type { MemoryLease } from '../engine/memory-lease.js'
import type { Batch } from '../formats/format.js'
import type { BatchReply } from '../reply/batch-reply.js'

/** What each feature is given of one batch. */
export interface BatchContext {
  readonly batch: Batch
  /** As they arrived. */
  readonly headers: IncomingHttpHeaders
  readonly bytes: number
  readonly host: string
  readonly hostname: string
  /** Where the client posted it. */
  readonly path: string
  readonly maxRequests: number
  readonly isParallel: boolean
  readonly lease: MemoryLease
  readonly caller: Caller
  readonly reply: FastifyReply
  readonly batchReply: BatchReply
}
