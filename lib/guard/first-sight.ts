// Knows which of the app's code can meet a call before the guard does. docs/development.md lists what this assumes.
import type { IncomingMessage } from 'node:http'
import type { FastifyInstance } from 'fastify'
import { exchangeOf } from '../dispatch/mark.js'
import { genReqIdOf, scopesUpFrom } from '../dispatch/fastify.js'

const NO_ROUTES = '(empty tree)'
const CONSTRAINTS = ') {"'
const FIRST_HOOK = /\(onRequest\) \["([^"(]*)/g

export class FirstSight {
  readonly #root: FastifyInstance
  readonly #guardName: string
  readonly #scopes: FastifyInstance[]
  readonly #genReqId: unknown
  /** Their scopes cannot be seen from here. */
  readonly #hasOlderRoutes: boolean
  #guardIsFirstHook: boolean | undefined

  /** Make it while the plugin loads. */
  constructor (scope: FastifyInstance, guardName: string) {
    this.#scopes = scopesUpFrom(scope)
    const root = this.#scopes.at(-1) as FastifyInstance
    this.#root = root
    this.#guardName = guardName
    this.#hasOlderRoutes = root.printRoutes() !== NO_ROUTES

    // The id is the first thing that Fastify makes for a request, before its logger and any hook.
    const genReqId = genReqIdOf(root)
    root.setGenReqId(function (this: FastifyInstance, raw: IncomingMessage) {
      exchangeOf(raw)
      return genReqId.call(this, raw)
    })
    this.#genReqId = genReqIdOf(root)

    root.addHook('onRegister', (later) => { this.#scopes.push(later) })
  }

  /** Whether no route has an `onRequest` hook that is older than the plugin. Ask it when the app is ready. */
  get guardIsFirstHook (): boolean {
    if (this.#guardIsFirstHook === undefined) {
      const names = Array.from(this.#root.printRoutes({ includeHooks: true }).matchAll(FIRST_HOOK), ([, name]) => name)
      this.#guardIsFirstHook = names.length > 0 && names.every((name) => name?.endsWith(this.#guardName))
    }
    return this.#guardIsFirstHook
  }

  /** Whether the plugin meets every request before the app's code can, given an app without `rewriteUrl`. */
  get isAlwaysOurs (): boolean {
    // With an id in a header, Fastify skips `genReqId`.
    if (this.#hasOlderRoutes || this.#root.initialConfig.requestIdHeader) return false
    // The router reads the request for any constraint, and the app may have replaced even a built-in one.
    if (this.#root.printRoutes().includes(CONSTRAINTS)) return false
    return this.#scopes.every((scope) => genReqIdOf(scope) === this.#genReqId) && this.guardIsFirstHook
  }
}
