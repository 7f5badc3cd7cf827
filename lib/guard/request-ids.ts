import type { IncomingMessage } from 'node:http'
import type { FastifyInstance } from 'fastify'
import { exchangeOf } from '../dispatch/mark.js'

type GenReqId = (raw: IncomingMessage) => string

/** The id is made before any hook runs, so even hooks that are older than the plugin see the real connection. */
export function redeemMarksEarly (root: FastifyInstance): void {
  const ours = new WeakSet<GenReqId>()
  // Fastify has this getter, and its types lack it.
  const genReqIdOf = (scope: FastifyInstance): GenReqId => Reflect.get(scope, 'genReqId')

  function wrap (this: FastifyInstance): void {
    const genReqId = genReqIdOf(this)
    if (ours.has(genReqId)) return
    this.setGenReqId(function (this: FastifyInstance, raw) {
      exchangeOf(raw)
      return genReqId.call(this, raw)
    })
    ours.add(genReqIdOf(this))
  }

  wrap.call(root)
  // The app may set a generator of its own later, or in a scope.
  root.addHook('onRoute', wrap)
}
