// What passes between a group and a `transaction` function of our own, beyond the handle and the outcome.

/** `run` has this as its `group`. */
export interface GroupLink {
  /** On the clock of `performance.now()`. */
  readonly deadline: number
  /** Aborted when the group has its results, after which nothing of it can run. */
  readonly signal: AbortSignal
  /**
   * A group that has failed while a handler is still at work is answered before its rollback. It first calls `undo`,
   * and says that it was rolled back only if that resolves to true.
   */
  confirmWith: (undo: () => Promise<boolean>) => void
}

export type Run = ((handle: unknown) => Promise<void>) & { readonly group?: GroupLink }

/** What `run` rejects with. */
export interface GroupFailure extends Error {
  readonly handlerRunning: boolean
  /** Resolves when that handler has ended, which may be never. */
  readonly untilHandlerEnds: () => Promise<void>
}

/** For a `transaction` function to throw when it cannot tell that the group's work is undone. */
export function unknownOutcome (message: string, cause: unknown): Error {
  return Object.assign(new Error(message, { cause }), { outcomeUnknown: true })
}

export function isUnknownOutcome (error: unknown): boolean {
  return error instanceof Error && 'outcomeUnknown' in error && error.outcomeUnknown === true
}

/** What runs before each call of a group, by its handle, which a wrapper of `run` still passes on. */
export const callPreparers = new WeakMap<object, (isFirst: boolean) => Promise<void>>()
