// The ways in which one call is tried: by each user, and with some of another user's headers in that user's batch.
import type { AuditCall, AuditHeaders, AuditOptions } from '../../types/testing.js'

/** With more headers, a user's are borrowed one by one and all together, instead of in every combination. */
const MOST_TO_COMBINE = 4

type Header = [name: string, value: string]

export interface Trial {
  readonly call: AuditCall & { readonly method: string }
  readonly user: string
  /** The headers of the batch. */
  readonly headers: AuditHeaders
  /** What the call sets on top of those. */
  readonly borrowed?: { readonly headers: AuditHeaders, readonly description: string }
}

export function trialsFor (call: Trial['call'], users: AuditOptions['users']): Trial[] {
  const own = Object.entries(users).map(([user, headers]) => ({ call, user, headers: inLowerCase(headers) }))
  const mixed = own.flatMap((trial) => own.flatMap((other) => {
    const differing = Object.entries(other.headers).filter(([name, value]) => trial.headers[name] !== value)
    return partsOf(differing).map((part) => {
      const description = `the ${part.map(([name]) => name).join(' and ')} of ${other.user}`
      return { ...trial, borrowed: { headers: Object.fromEntries(part), description } }
    })
  }))
  return [...own, ...mixed]
}

function partsOf (headers: Header[]): Header[][] {
  if (headers.length > MOST_TO_COMBINE) return [...headers.map((header) => [header]), headers]
  return headers.reduce<Header[][]>((parts, next) => [...parts, [next], ...parts.map((part) => [...part, next])], [])
}

export function inLowerCase (headers: AuditHeaders = {}): AuditHeaders {
  return Object.fromEntries(Object.entries(headers).map(([name, value]) => [name.toLowerCase(), value]))
}
