// Does the browser's part of CORS for each call of a cross-origin batch, because the browser itself saw only
// one POST. It knows no CORS plugin: it sends the app the preflights that a browser would, and reads the responses.
import type { IncomingHttpHeaders } from 'node:http'
import { quote } from '../../../shared/batch/errors.js'
import { isCredential } from '../../../shared/http/header-names.js'
import { failure, notRun, type Result } from '../../../shared/batch/result.js'
import { isWrite } from '../../../shared/http/methods.js'
import type { BuiltCall } from '../../dispatch/call-builder.js'
import type { AppRequest, Done } from '../../dispatch/call.js'
import type { Caller } from '../../dispatch/caller.js'
import type { Interceptor, Next } from '../../dispatch/interceptor.js'
import { ownNames } from '../../dispatch/request-headers.js'
import { TimeSlice } from '../../engine/time-slice.js'
import type { BatchContext } from '../context.js'
import {
  FORBIDDEN_METHODS, Permission, SIMPLE_METHODS, isAddedByBrowsers, isHttpAuthentication, isSafelisted, mayInclude,
  maySee, namesForbiddenMethod, pageCanSet, visibleHeaders, type CorsClient
} from '../../../shared/http/cors-rules.js'

export class CorsCheck implements Interceptor {
  readonly origin: string
  /** Without credentials, a browser keeps no cookie from another origin. */
  readonly keepsCookies: boolean
  readonly #caller: Caller
  /** Whether the browser may have attached credentials of its own. */
  readonly #hasCredentials: boolean
  readonly #anonymous: IncomingHttpHeaders
  /** The headers of the batch that a page would have had to ask for. */
  readonly #unsafe: readonly string[]
  readonly #preflights = new Map<string, Promise<Permission<Result>>>()
  #afterPreflights: TimeSlice | undefined

  /** `allowsCredentials` is what the app's response to the batch says, and `client` what the page says it has sent. */
  constructor ({ batch: { client }, caller }: BatchContext, origin: string, allowsCredentials: boolean) {
    const { inherited, batch: { connection } } = caller
    const hasCertificate = connection.tls?.authorized === true
    const mode = client?.credentials
    this.origin = origin
    // A wrapper of the page's `fetch` may have added credentials, which a cookie on the batch then proves.
    this.keepsCookies = allowsCredentials && ((mode ?? 'include') === 'include' || 'cookie' in inherited)
    this.#caller = caller
    // Where the app allows no credentials for the batch, the browser cannot have included them.
    this.#hasCredentials = 'cookie' in inherited || hasCertificate || (allowsCredentials && mayInclude(inherited, mode))
    this.#anonymous = anonymousHeaders(inherited)
    this.#unsafe = Object.keys(inherited).filter((name) => {
      const value = String(inherited[name])
      return pageCanSet(name) && !isAddedByBrowsers(name, value) && !isSafelisted(name, value)
    })
  }

  send (call: BuiltCall, done: Done, next: Next): void {
    this.#send(call, next).then(done)
  }

  async #send (call: BuiltCall, next: Next): Promise<Result> {
    const refusal = await this.#refusalOf(call, ownNames(call.ownHeaders))
    if (refusal !== undefined) return refusal
    // Preflights may end together, long after the scheduler has let their calls go, so these are paced again.
    this.#afterPreflights ??= new TimeSlice()
    await this.#afterPreflights.waitInLine()
    const result = await new Promise<Result>((resolve) => next(call, resolve))
    const visible = this.#visiblePart(call, result)
    this.#caller.giveBack(result.cost - visible.cost)
    return visible
  }

  /** The result of a call that may not be made, or `undefined`. `own` names the headers that it set itself. */
  async #refusalOf (call: AppRequest, own: readonly string[]): Promise<Result | undefined> {
    const valueOf = (name: string): string => String(call.headers[name])
    const isForbidden = (name: string): boolean => !pageCanSet(name) || namesForbiddenMethod(name, valueOf(name))
    const forbidden = FORBIDDEN_METHODS.has(call.method) ? call.method : own.find(isForbidden)
    if (forbidden !== undefined) return notAllowed(`A page cannot send ${quote(forbidden)}`)

    const isUnsafe = (name: string): boolean => call.headers[name] !== undefined && !isSafelisted(name, valueOf(name))
    const isPageToken = (name: string): boolean => isCredential(name) && !isHttpAuthentication(valueOf(name))
    const certain = new Set([...own, 'content-type', ...this.#unsafe.filter(isPageToken)].filter(isUnsafe))
    const doubtful = this.#unsafe.filter((name) => !certain.has(name))

    const refusal = await this.#check(call, [...certain, ...doubtful])
    if (refusal === undefined || doubtful.length === 0) return refusal
    // A header that the batch's own preflight would not have let through was added by the browser or a proxy.
    const { originalUrl } = this.#caller.batch.parent
    const forBatch = await this.#preflight(call, 'POST', originalUrl, ['content-type', ...doubtful])
    const page = this.#pageOf(call)
    if (!forBatch.allowsMethod(page, 'POST')) return refusal
    return await this.#check(call, [...certain, ...doubtful.filter((name) => forBatch.allowsHeader(page, name))])
  }

  /** What the page may have of a result. */
  #visiblePart (call: AppRequest, result: Result): Result {
    if (result.error !== undefined && result.hasAppHeaders !== true) return result
    const page = this.#pageOf(call)
    if (maySee(page, result.headers)) return { ...result, headers: visibleHeaders(page, result) }
    const why = `CORS does not let ${quote(page.origin)} see its answer`
    const hidden = isWrite(call)
      ? failure('RESPONSE_HIDDEN', `The call ran, but ${why}. Check its outcome before you send it again`)
      : failure('NOT_ALLOWED', `The call is not allowed, because ${why}`)
    hidden.milliseconds = result.milliseconds
    return hidden
  }

  /** Even a simple write is preflighted, so that it is refused before it runs and not hidden afterwards. */
  async #check (call: AppRequest, names: string[]): Promise<Result | undefined> {
    if (names.length === 0 && SIMPLE_METHODS.has(call.method) && !isWrite(call)) return undefined
    const permission = await this.#preflight(call, call.method, call.target, names)
    const { error } = permission.response
    if (error === 'FST_MULTIPLEX_TIMEOUT' || error === 'FST_MULTIPLEX_NOT_RUN') {
      return notRun('the batch ended during its CORS preflight')
    }
    const page = this.#pageOf(call)
    const refusing = `The app's CORS preflight does not let ${quote(page.origin)}`
    if (!permission.allowsMethod(page, call.method)) return notAllowed(`${refusing} use ${call.method} on this path`)
    const refused = names.find((name) => !permission.allowsHeader(page, name))
    return refused === undefined ? undefined : notAllowed(`${refusing} send the header ${quote(refused)}`)
  }

  /** One holds for a whole URL, its query included. */
  #preflight ({ sub }: AppRequest, method: string, target: string, names: string[]): Promise<Permission<Result>> {
    const list = names.toSorted().join(',')
    const key = JSON.stringify([method, target, list])
    const known = this.#preflights.get(key)
    if (known !== undefined) return known

    const headers = { ...this.#anonymous, accept: '*/*', 'access-control-request-method': method }
    const asked = this.#caller.ask({
      purpose: 'preflight',
      sub,
      method: 'OPTIONS',
      target,
      headers: list === '' ? headers : { ...headers, 'access-control-request-headers': list }
    }).then((response) => new Permission(response))
    this.#preflights.set(key, asked)
    return asked
  }

  #pageOf ({ headers }: AppRequest): CorsClient {
    return { origin: this.origin, withCredentials: this.#hasCredentials || headers.cookie !== undefined }
  }
}

/** What a browser and the proxies put on a request that has no credentials and no header of the page's. */
export function anonymousHeaders (headers: IncomingHttpHeaders): IncomingHttpHeaders {
  return Object.fromEntries(Object.entries(headers).filter(([name]) => name !== 'cookie' && !pageCanSet(name)))
}

function notAllowed (why: string): Result {
  return failure('NOT_ALLOWED', `${why}. The call did not run`)
}
