export type AuditHeaders = Readonly<Record<string, string>>

export interface AuditCall {
  /** @default 'GET' */
  method?: string
  /** As the app's router sees it, with a query if it needs one. */
  path: string
  headers?: AuditHeaders
  /** A string is sent as text, and any other value as JSON. */
  body?: unknown
}

export interface AuditOptions {
  /** The headers of each user, by a name for the report. */
  users: Readonly<Record<string, AuditHeaders>>
  /** Samples for routes with parameters, and for writes. Each is sent many times. */
  calls?: readonly AuditCall[]
}

/** A status is `null` for a call that was still running when the audit left it. */
export interface AuditStatuses {
  direct: number | null
  batched: number | null
}

export interface AuditRoute {
  method: string
  url: string
  /** Whether a batch can reach it. */
  batchable: boolean
  /** By user. Empty for a route that was not called. */
  statuses: Record<string, AuditStatuses>
}

export interface AuditDifference extends AuditStatuses {
  method: string
  path: string
  /** The user whose batch it was. */
  user: string
  message: string
}

export interface AuditReport {
  /** There are no differences. */
  ok: boolean
  routes: AuditRoute[]
  differences: AuditDifference[]
  /** The `'METHOD url'` of each batchable route that no user got a 2xx from, or that was not called. */
  unproven: string[]
  /** What else the audit could not prove. */
  notes: string[]
  /** A Markdown table, without any header's value. */
  toString: () => string
}
