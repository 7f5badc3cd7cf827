// Reads a response to a batch that holds no results. Its status does not tell whether the calls ran, because a
// proxy's error page can turn a crash or a timeout into any status.
import { NOT_RUN_HEADER } from '../shared/http/header-names.js'
import { NO_ENDPOINT, isRedirect } from '../shared/http/statuses.js'
import { hasType } from './media-type.js'
import { copier, type Copier } from './responses.js'

/** What the response seems to say. Only the first three are worth a probe. */
type Cause = 'no endpoint' | 'no login' | 'too large' | 'busy' | 'other'

/** Errors that Fastify and the plugin give before any call runs. A released server has no header for that. */
const OWN_ERROR = /"FST_(MULTIPLEX_BATCH_TOO_LARGE|ERR_CTP_BODY_TOO_LARGE)"|"Route POST:\S+ not found"/
/** The plugin is full, or Fastify is closing, which it says in exactly these words. */
const BUSY = /"FST_MULTIPLEX_BUSY"|^{"error":"(Service Unavailable)","message":"\1","statusCode":503}$/

export interface RefusedBatch {
  readonly cause: Cause
  /** A browser shows a redirect as 0. */
  readonly status: number
  readonly isRedirect: boolean
  /** A 200 that is no web page may be the batch's own results, rewritten by a gateway. */
  readonly mayHaveResults: boolean
  readonly text: string
  /** Whether the server itself says that no call ran. */
  readonly isFromServer: boolean
  readonly copy: Copier
}

export async function readRefusal (response: Response): Promise<RefusedBatch> {
  const { status, ok, headers, redirected } = response
  const copy = await copier(response)
  const text = await copy('POST', '').text()
  // React Native follows a redirect, whatever it is told.
  const wasRedirected = status === 0 || isRedirect(status) || redirected
  return {
    cause: wasRedirected ? 'no login' : causeOf(response, text),
    status,
    isRedirect: wasRedirected,
    mayHaveResults: ok && !hasType(response, /html/),
    text,
    isFromServer: headers.has(NOT_RUN_HEADER) || (!ok && OWN_ERROR.test(text)),
    copy
  }
}

function causeOf ({ status, ok }: Response, text: string): Cause {
  if (!ok && BUSY.test(text)) return 'busy'
  if (status === 401) return 'no login'
  if (status === 413) return 'too large'
  // A single-page app answers each path that it does not know with a 200 and its HTML.
  return ok || NO_ENDPOINT.includes(status) ? 'no endpoint' : 'other'
}

/** Whether a probe without calls has met the same fate as the batch, which then had nothing to do with its calls. */
export function areAlike (batch: RefusedBatch, probe: RefusedBatch): boolean {
  const hasSameText = !batch.mayHaveResults || probe.text === batch.text
  return probe.status === batch.status && probe.cause === batch.cause && hasSameText
}
