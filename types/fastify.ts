import type { FastifyRequest, MultiplexTransaction } from 'fastify'

/** What a sub-request knows about its batch. */
export interface MultiplexContext {
  /** The batch's own request. */
  readonly parent: FastifyRequest
  /** The position of this sub-request in the batch. */
  readonly index: number
  /** The id that the client gave it, if any. */
  readonly id: string | undefined
  /** Its place in its `forEach`. */
  readonly element?: number | undefined
  /** The name of its atomicity group. Unlike `transaction`, reading it does not count as taking part. */
  readonly atomicityGroup?: string
  /**
   * The handle of its atomicity group, `undefined` outside a group.
   * Reading it after the group has ended throws.
   */
  readonly transaction: MultiplexTransaction | undefined
  /**
   * Runs `effect` once after the group's commit and never after a rollback.
   * Outside a group it runs at once. An error in `effect` is logged.
   */
  readonly afterCommit: (effect: () => unknown) => void
}

declare module 'fastify' {
  /** Merge your database's transaction type into this interface. */
  interface MultiplexTransaction {}

  interface FastifyRequest {
    /** `null` on a direct request. */
    readonly multiplex: MultiplexContext | null
  }

  interface FastifyContextConfig {
    /** `false` keeps the route out of every batch. */
    multiplex?: boolean
    /** `true` on the batch routes, so that a hook that must act once can skip the batch itself. */
    readonly multiplexBatch?: boolean
  }
}
