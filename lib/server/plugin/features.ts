// The only file of the core that imports a value from features/. It gives each batch its run, the interceptors around
// its calls, and the hooks around its reply.
import type { IncomingHttpHeaders } from 'node:http'
import type { FastifyInstance, FastifyReply } from 'fastify'
import type { Caller } from '../dispatch/caller.js'
import type { Interceptor } from '../dispatch/interceptor.js'
import type { MemoryLease } from '../engine/memory-lease.js'
import type { Plan } from '../engine/plan.js'
import { BatchRun, type Rules } from '../engine/run.js'
import { CallWrapper } from '../features/around-call.js'
import { BoundedMap } from '../features/bounded-map.js'
import { Cookies } from '../features/cookies/cookies.js'
import { acrossOrigins, siteOf } from '../features/cookies/site.js'
import { corsCheckFor, finishCorsHeaders, type CorsMemory } from '../features/cors/cross-origin.js'
import { Decoding } from '../features/decode.js'
import { listRoutes } from '../features/list-routes.js'
import { CountedLease } from '../features/memory/lease.js'
import { rulesFor } from '../features/memory/limits.js'
import { memoryOf } from '../features/memory/memory.js'
import { ReaderWatch } from '../features/memory/reader-watch.js'
import { tellResults } from '../features/on-result.js'
import { LinkedRun, needsLinkedRun } from '../features/references/linked-run.js'
import { expansionLimitsFor } from '../features/references/expansion-budget.js'
import { EarlyResults } from '../features/streaming/early-results.js'
import { WholeFallback } from '../features/streaming/fallback.js'
import { RouteHistory } from '../features/streaming/route-history.js'
import type { Batch, Dialect } from '../formats/format.js'
import type { BatchReply, ReplyHook } from '../reply/batch-reply.js'
import type { Settings } from './options.js'

/** A batch that has been decoded. */
export interface Decoded {
  readonly reply: FastifyReply
  /** As they arrived. */
  readonly headers: IncomingHttpHeaders
  readonly bytes: number
  readonly host: string
  readonly hostname: string
  /** Where the client posted it. */
  readonly path: string
  readonly batch: Batch
  readonly maxRequests: number
  readonly isParallel: boolean
  readonly lease: MemoryLease
  readonly caller: Caller
}

/** For one registration. */
export class Features {
  /** For every reply of a batch route, refusals included. */
  readonly onSend = [finishCorsHeaders]
  readonly createLease: () => MemoryLease
  readonly #settings: Settings
  readonly #corsMemory: CorsMemory = new BoundedMap()
  readonly #history: RouteHistory | undefined
  readonly #hooks = { takeStreams: true }

  constructor (root: FastifyInstance, settings: Settings, prefix: string) {
    const { path, publicPrefix, allow } = settings
    listRoutes(root, { url: prefix.replace(/\/$/, '') + path, publicPrefix, allow })
    const [memory, rules] = [memoryOf(root), rulesFor(settings)]
    const createLease = (): MemoryLease => new CountedLease(memory, rules)
    this.createLease = createLease
    this.#settings = settings
    this.#history = settings.earlyResults ? new RouteHistory() : undefined
  }

  /** The further batch routes, by their path. A server that leaves OData off does not load it. */
  async dialects (): Promise<Array<[string, Dialect]>> {
    const { odataPath } = this.#settings
    return odataPath === undefined ? [] : [[odataPath, (await import('../features/odata/dialect.js')).odataDialect]]
  }

  createRun (plan: Plan, rules: Rules, { reply, bytes, host, maxRequests, lease, caller }: Decoded): BatchRun {
    if (!plan.subs.some(needsLinkedRun)) return new BatchRun(plan, rules, caller)
    const { transaction } = this.#settings
    return new LinkedRun(plan, {
      ...rules,
      ...expansionLimitsFor(this.#settings, bytes),
      maxRequests,
      lease,
      host,
      transact: (runGroup) => transaction?.(runGroup, reply.request)
    }, caller)
  }

  /** The first interceptor is the outermost. It may have to ask the app what CORS allows. */
  async extend (decoded: Decoded, out: BatchReply): Promise<{ interceptors: Interceptor[], hooks: ReplyHook[] }> {
    const { reply, headers, hostname, path, batch, isParallel, lease, caller } = decoded
    const { aroundCall, onResult, maxHeaderSize } = this.#settings
    const cors = await corsCheckFor(batch, headers, reply, caller, this.#corsMemory)
    const ownSite = siteOf(headers, reply.request.protocol, hostname, path)
    const site = cors ? acrossOrigins(ownSite, cors.origin, caller.inherited) : ownSite
    const keepsCookies = cors?.keepsCookies ?? batch.credentials !== 'omit'
    const cookies = new Cookies({ batch, site, keepsCookies, maxHeaderSize }, reply, caller.log)

    const interceptors = [
      batch.decodesBodies === true ? new Decoding(caller.batch.budget) : undefined,
      cookies,
      aroundCall && new CallWrapper(aroundCall, reply.request, caller.log),
      cors
    ].filter((one) => one !== undefined)
    const hooks = [
      'encode' in batch.form ? new WholeFallback(out, this.#hooks) : undefined,
      cookies,
      new EarlyResults(out, { batch, lease, isParallel, cookie: headers.cookie, history: this.#history }),
      new ReaderWatch(reply, batch.subs, lease as CountedLease),
      onResult && tellResults(onResult, reply.request, caller.log)
    ].filter((one) => one !== undefined)
    return { interceptors, hooks }
  }
}
