import { createRequire } from 'node:module'

/** The CommonJS build, which the coverage follows. */
export const { asJson, chain, preload, unique } = createRequire(import.meta.url)('fastify-multiplex/chain')

/** Lets the test move `Date.now()` on. */
export function clockOf (t) {
  const { now } = Date
  let ahead = 0
  t.capture(Date, 'now', () => now() + ahead)
  return { pass: (milliseconds) => { ahead += milliseconds } }
}
