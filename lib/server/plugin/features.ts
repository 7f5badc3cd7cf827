// The only file of the core that imports a value from features/. It gives each batch its run, the interceptors around
// its calls, and the hooks around its reply.
import type { FastifyInstance } from 'fastify'
import type { Interceptor } from '../dispatch/interceptor.js'
import type { MemoryLease } from '../engine/memory-lease.js'
import type { Plan } from '../engine/plan.js'
import { BatchRun, type Rules } from '../engine/run.js'
import { wrapCalls } from '../features/around-call.js'
import { BoundedMap } from '../features/bounded-map.js'
import type { BatchContext } from '../features/context.js'
import { Cookies } from '../features/cookies/cookies.js'
import { corsCheckFor, finishCorsHeaders, foreignOrigin, type CorsMemory } from '../features/cors/cross-origin.js'
import { decodeBodies } from '../features/decode.js'
import { CountedLease } from '../features/memory/lease.js'
import { rulesFor } from '../features/memory/limits.js'
import { memoryOf } from '../features/memory/memory.js'
import { watchReader } from '../features/memory/reader-watch.js'
import { tellResults } from '../features/on-result.js'
import { LinkedRun, needsLinkedRun, type LinkRules } from '../features/references/linked-run.js'
import { EarlyResults } from '../features/streaming/early-results.js'
import { fallBackToWhole } from '../features/streaming/fallback.js'
import { RouteHistory } from '../features/streaming/route-history.js'
import type { Dialect } from '../formats/format.js'
import type { ReplyHook } from '../reply/batch-reply.js'
import type { Settings } from './options.js'

/** For one registration. */
export class Features {
  /** For every reply of a batch route, refusals included. */
  readonly onSend = [finishCorsHeaders]
  readonly createLease: () => MemoryLease
  readonly #settings: Settings
  readonly #corsMemory: CorsMemory = new BoundedMap()
  readonly #history: RouteHistory | undefined
  readonly #hookSupport = { takeStreams: true }

  constructor (root: FastifyInstance, settings: Settings) {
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

  createRun (plan: Plan, rules: Rules, { reply, bytes, host, maxRequests, lease, caller }: BatchContext): BatchRun {
    if (!plan.subs.some(needsLinkedRun)) return new BatchRun(plan, rules, caller)
    const { transaction, bodyLimit, maxResponseBytes } = this.#settings
    const transact: LinkRules['transact'] = (runGroup) => transaction?.(runGroup, reply.request)
    const limits = { bytes, bodyLimit, maxResponseBytes, maxRequests, lease }
    return new LinkedRun(plan, { ...rules, ...limits, host, transact }, caller)
  }

  /** The first interceptor is the outermost. It may have to ask the app what CORS allows. */
  async extend (context: BatchContext): Promise<{ interceptors: Interceptor[], hooks: ReplyHook[] }> {
    const { aroundCall, onResult, maxHeaderSize } = this.#settings
    const origin = foreignOrigin(context)
    const cors = origin === undefined ? undefined : await corsCheckFor(origin, context, this.#corsMemory)
    const cookies = new Cookies(context, cors, maxHeaderSize)
    const interceptors = [decodeBodies(context), cookies, aroundCall && wrapCalls(context, aroundCall), cors]
      .filter((interceptor) => interceptor !== undefined)
    const hooks = [
      fallBackToWhole(context, this.#hookSupport),
      cookies,
      new EarlyResults(context, this.#history),
      watchReader(context),
      onResult && tellResults(context, onResult)
    ].filter((hook) => hook !== undefined)
    return { interceptors, hooks }
  }
}
