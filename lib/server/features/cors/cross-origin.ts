// Finds the batches whose calls must be held to CORS: those from another origin that the app itself answers
// with `access-control-allow-origin`. CORS plugins set that header before the handler. An onSend hook sets it
// when the calls have run, so the app is asked beforehand, with an empty batch, once for each origin.
import type { FastifyReply, FastifyRequest, onSendHookHandler } from 'fastify'
import type { BoundedMap } from '../bounded-map.js'
import { NOT_RUN_HEADER, ORDER_HEADER } from '../../../shared/http/header-names.js'
import { entriesOf } from '../../../shared/http/header-values.js'
import { isSameHost } from '../../../shared/http/path.js'
import type { BatchContext } from '../context.js'
import { CorsCheck, anonymousHeaders } from './cors.js'

const ALLOW_ORIGIN = 'access-control-allow-origin'
const ALLOW_CREDENTIALS = 'access-control-allow-credentials'

/** What the app's response to a batch allows its origin. */
export type Grant = 'nothing' | 'anonymous' | 'credentials'

/** For each origin, what the app grants only while it sends the response. */
export type CorsMemory = BoundedMap<string, Grant>

/** The batches that ran without the checks, each with where to note it if that was wrong. */
const unchecked = new WeakMap<FastifyReply, { memory: CorsMemory, origin: string }>()

/** `undefined` for a batch that need not be held to CORS. */
export async function corsCheckFor (
  origin: string, context: BatchContext, memory: CorsMemory
): Promise<CorsCheck | undefined> {
  const { batch: { subs: [sub] }, reply, caller } = context
  if (sub === undefined) return undefined
  let grant = grantIn(reply.getHeaders(), reply.request)
  if (grant === 'nothing' && !memory.has(origin)) {
    const probe = await caller.ask({
      purpose: 'probe',
      sub,
      method: 'POST',
      target: reply.request.originalUrl,
      headers: anonymousHeaders(caller.inherited)
    })
    // A probe that was cut off shows nothing, so this batch is checked, and the next one asks again.
    if (probe.error !== undefined) return new CorsCheck(context, origin, false)
    memory.set(origin, grantIn(probe.headers, reply.request))
  }
  if (grant === 'nothing') grant = memory.get(origin) as Grant
  if (grant !== 'nothing') return new CorsCheck(context, origin, grant === 'credentials')
  unchecked.set(reply, { memory, origin })
  return undefined
}

/** The origin of a batch that came from another one. */
export function foreignOrigin ({ headers, reply }: BatchContext): string | undefined {
  const { origin, 'sec-fetch-site': site } = headers
  if (origin === undefined || site === 'same-origin') return undefined
  if (site === 'same-site' || site === 'cross-site') return origin
  const { host = '', protocol } = reply.request
  const [scheme = '', authority = ''] = origin.split('://')
  // Behind a proxy that ends TLS, an https page may look like an http request. The reverse is another origin.
  const isOwn = isSameHost(authority, host, scheme) && (scheme === 'https' || scheme === protocol)
  return isOwn ? undefined : origin
}

/** For the batch route, after the app's own hooks. */
export const finishCorsHeaders: onSendHookHandler = (request, reply, _payload, done) => {
  withholdIfUnchecked(reply)
  if (request.headers.origin !== undefined) exposeToClient(reply)
  done()
}

/** The last resort, for a hook that skipped the empty batch: the browser must not show this response. */
function withholdIfUnchecked (reply: FastifyReply): void {
  const batch = unchecked.get(reply)
  if (batch === undefined) return
  const grant = grantIn(reply.getHeaders(), reply.request)
  if (grant === 'nothing') return
  batch.memory.set(batch.origin, grant)
  reply.removeHeader(ALLOW_ORIGIN)
  // Early releases of Fastify 5 leave a header that was set on the raw response.
  reply.raw.removeHeader(ALLOW_ORIGIN)
  reply.log.warn('a batch was allowed across origins only after it had run, so its response is withheld')
}

/** A browser hides these across origins. The client needs them for its retries, and the protocol for its pace. */
function exposeToClient (reply: FastifyReply): void {
  const allowed = reply.getHeader(ALLOW_ORIGIN)
  const own = [ORDER_HEADER, NOT_RUN_HEADER].filter((name) => reply.hasHeader(name))
  if (allowed === undefined || own.length === 0) return
  const exposed = entriesOf(reply.getHeader('access-control-expose-headers'))
  reply.header('access-control-expose-headers', [...exposed, ...own].join(', '))
  if (!reply.hasHeader('timing-allow-origin')) reply.header('timing-allow-origin', allowed)
}

function grantIn (response: Record<string, unknown>, { headers }: FastifyRequest): Grant {
  const allowed = response[ALLOW_ORIGIN]
  if (allowed === undefined) return 'nothing'
  // No browser gets past a preflight that names another origin. This is the app's own page, behind a proxy
  // that changes the host.
  if (allowed !== '*' && allowed !== headers.origin && headers['sec-fetch-site'] === undefined) return 'nothing'
  return String(response[ALLOW_CREDENTIALS]) === 'true' ? 'credentials' : 'anonymous'
}
