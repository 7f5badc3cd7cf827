// Shows which routes a batch can reach, and that each user gets the same access batched as directly.
import type { FastifyInstance } from 'fastify'
import type { AuditCall, AuditOptions, AuditReport, AuditRoute } from '../../types/testing.js'
import { invalidOption } from '../shared/batch/errors.js'
import { ROUTE_LIST, type BatchEndpoint, type RouteList } from '../shared/batch/route-list.js'
import { isRecord } from '../shared/json/json.js'
import { compare } from './compare.js'
import { asMarkdown } from './markdown.js'
import { findRoute, hasParameters, routesOf } from './routes.js'
import { trialsFor, type Trial } from './trials.js'

export type * from '../../types/testing.js'

const OLDER_ROUTES = 'Some routes were registered before the plugin, so they are not listed. Register the plugin ' +
  'first, with await, or name them in "calls".'

/** Fits an instance with any server, logger or type provider. */
interface App { ready: () => PromiseLike<unknown> }

export async function audit (given: App, options: AuditOptions): Promise<AuditReport> {
  checkOptions(options)
  const app = given as unknown as FastifyInstance & { [ROUTE_LIST]?: RouteList }
  await app.ready()
  const list = app[ROUTE_LIST]
  if (list === undefined) throw new Error('fastify-multiplex: audit() needs an app that has registered the plugin')

  const routes = await routesOf(list)
  const plainReads = routes.filter(({ method, url }) => method === 'GET' && !hasParameters(url))
  const calls = [...plainReads.map(({ url }) => ({ path: url })), ...options.calls ?? []]
  const findings = new Findings(app, list)
  for (const call of calls.map((one: AuditCall) => ({ ...one, method: one.method?.toUpperCase() ?? 'GET' }))) {
    const route = findRoute(app, routes, call)
    for (const endpoint of list.endpoints) {
      for (const trial of trialsFor(call, options.users)) await findings.add(route, trial, endpoint)
    }
  }
  return findings.report(routes)
}

class Findings {
  readonly #app: FastifyInstance
  readonly #differences: AuditReport['differences'] = []
  readonly #notes: Set<string>
  readonly #keptOut = new Set<AuditRoute>()
  readonly #reached = new Set<AuditRoute>()
  readonly #proven = new Set<AuditRoute>()

  constructor (app: FastifyInstance, { hasOlderRoutes }: RouteList) {
    this.#app = app
    this.#notes = new Set(hasOlderRoutes ? [OLDER_ROUTES] : [])
  }

  async add (route: AuditRoute, trial: Trial, endpoint: BatchEndpoint): Promise<void> {
    const { call: { method, path }, user, borrowed } = trial
    const { verdict, direct, batched } = await compare(this.#app, trial, endpoint)
    const wasCompared = verdict === 'same' || verdict === 'other status' || verdict === 'other body'
    if (borrowed === undefined && (wasCompared || !Object.hasOwn(route.statuses, user))) {
      route.statuses[user] = { direct, batched }
    }
    if (wasCompared) this.#reached.add(route)
    if (wasCompared && [direct, batched].some((status) => `${status}`.startsWith('2'))) this.#proven.add(route)
    if (verdict === 'kept out') this.#keptOut.add(route)
    if (verdict === 'rate limit') this.#notes.add('Some calls met a rate limit, and were not compared.')
    if (verdict === 'batch refused') {
      this.#notes.add(`${endpoint.url} refuses the batches of ${user} with ${batched}, so those were not compared.`)
    }
    if (!wasCompared || verdict === 'same') return

    const who = borrowed ? `a call with ${borrowed.description} in a batch of ${user}` : user
    const what = verdict === 'other body'
      ? 'another body batched than directly'
      : `${direct ?? 'no response'} directly and ${batched ?? 'a response that does not end'} batched`
    this.#differences.push({ method, path, user, direct, batched, message: `${method} ${path}: ${who} gets ${what}.` })
  }

  report (routes: AuditRoute[]): AuditReport {
    for (const route of routes) {
      route.batchable = this.#reached.has(route) || (route.batchable && !this.#keptOut.has(route))
    }
    const unproven = routes.filter((route) => route.batchable && !this.#proven.has(route))
    const report = {
      ok: this.#differences.length === 0,
      routes,
      differences: this.#differences,
      unproven: unproven.map(({ method, url }) => `${method} ${url}`),
      notes: [...this.#notes]
    }
    return Object.defineProperty(report, 'toString', { value: () => asMarkdown(report) })
  }
}

/** No message shows a user's headers. */
function checkOptions (options: AuditOptions | undefined): void {
  const { users, calls = [] } = options ?? {}
  const isHeaders = (value: unknown): boolean =>
    isRecord(value) && Object.values(value).every((text) => typeof text === 'string')
  if (!isRecord(users) || Object.keys(users).length === 0 || !Object.values(users).every(isHeaders)) {
    throw invalidOption('users', 'an object with the headers of each user, such as { visitor: {} }', typeof users)
  }
  if (!Array.isArray(calls) || !calls.every((call) => `${call?.path}`.startsWith('/'))) {
    throw invalidOption('calls', 'an array of objects whose "path" starts with "/"', typeof calls)
  }
}
