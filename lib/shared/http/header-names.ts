// What may happen to a header, by its lower-case name. The client shares this file, so it imports nothing.

/** They say who is calling. A sub-request may set them, but the client keeps them on the batch. */
const CREDENTIALS = new Set([
  'authorization', 'x-api-key', 'csrf-token', 'xsrf-token', 'x-csrf-token', 'x-xsrf-token', 'x-csrftoken'
])

/** They describe one call, and a proxy in front has no reason to vouch for them. */
const PER_CALL = new Set([
  // Content
  'content-type', 'content-language', 'content-encoding', 'content-disposition',
  // Negotiation
  'accept', 'accept-language', 'accept-version', 'cache-control', 'prefer', 'range',
  'odata-version', 'odata-maxversion',
  // Conditions
  'if-match', 'if-none-match', 'if-modified-since', 'if-unmodified-since', 'if-range', 'idempotency-key',
  // Tracing
  'x-request-id', 'x-correlation-id', 'x-requested-with', 'traceparent', 'tracestate', 'baggage',
  'sentry-trace', 'b3', 'newrelic', 'x-newrelic-id', 'x-amzn-trace-id', 'uber-trace-id', 'request-id', 'request-context'
])
/** Tracing: Zipkin, Datadog and Jaeger. */
const PER_CALL_PREFIXES = ['x-b3-', 'x-datadog-', 'uberctx-']

/** Browsers and proxies vouch for these, so no option lets a sub-request set them. */
const PINNED = new Set(['host', 'origin', 'cookie', 'forwarded', 'x-real-ip'])
const PINNED_PREFIXES = ['x-forwarded-', 'sec-']

/** Starts the attribute by which a `set-cookie` line of a batch names the calls that set it. */
export const COOKIE_TAG = '; Multiplex-Calls='

/** On a response, the policy that its batch ran under. */
export const ORDER_HEADER = 'multiplex-order'

/** On a response of the batch route that was given before any call ran. */
export const NOT_RUN_HEADER = 'multiplex-not-run'

export function isCredential (name: string): boolean {
  return CREDENTIALS.has(name)
}

export function isPerCall (name: string): boolean {
  return PER_CALL.has(name) || PER_CALL_PREFIXES.some((prefix) => name.startsWith(prefix))
}

export function isPinned (name: string): boolean {
  return PINNED.has(name) || PINNED_PREFIXES.some((prefix) => name.startsWith(prefix))
}
