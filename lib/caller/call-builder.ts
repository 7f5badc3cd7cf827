// From a sub-request to the HTTP request that its client would have sent alone.
import type { IncomingHttpHeaders } from 'node:http'
import type { FastifyRequest } from 'fastify'
import type { CookieJar } from '../browser/cookie-jar.js'
import type { Attempt } from '../engine/attempt.js'
import { Refusal, quote } from '../model/errors.js'
import { headTooLarge, toTarget, withoutPrefix } from '../model/path.js'
import type { Content, SubRequest } from '../model/sub-request.js'
import { toPayload } from '../model/payload.js'
import { ownRequestId, type Call } from '../dispatch/call.js'
import { headerBytes, setHeader, setOwnHeaders } from './request-headers.js'

/** `fetch` gives these a length even without a body. */
const EXPECT_BODY = new Set(['POST', 'PUT', 'PATCH'])

export interface CallRules {
  readonly methods: ReadonlySet<string>
  readonly maySet: (header: string) => boolean
  readonly maxHeaderSize: number
  /** What a proxy strips from each path; empty when there is none. */
  readonly publicPrefix: string
  /** Fastify's `requestIdHeader`; empty when there is none. */
  readonly idHeader: string
}

export interface BuiltCall extends Call {
  /** `target` as the client knows it, with the proxy's prefix. */
  readonly publicTarget: string
  /** The headers that the sub-request set itself. */
  readonly ownHeaders: Content['headers']
}

export class CallBuilder {
  readonly #rules: CallRules
  readonly #parent: FastifyRequest
  readonly #inherited: IncomingHttpHeaders
  readonly #inheritedBytes: number
  readonly #sharesId: boolean

  constructor (rules: CallRules, parent: FastifyRequest, inherited: IncomingHttpHeaders) {
    this.#rules = rules
    this.#parent = parent
    this.#inherited = inherited
    this.#inheritedBytes = headerBytes(inherited)
    this.#sharesId = inherited[rules.idHeader] === parent.id
  }

  /** Throws a Refusal when the sub-request cannot be sent. */
  build (sub: SubRequest, content: Content, attempt: Attempt | undefined, jar: CookieJar | undefined): BuiltCall {
    const { methods, maxHeaderSize, idHeader, maySet, publicPrefix } = this.#rules
    const { method } = sub
    if (!methods.has(method)) {
      throw new Refusal(`The method ${quote(method)} is not supported. Use one of ${[...methods].join(', ')}`)
    }
    const publicTarget = toTarget(content, maxHeaderSize)
    const target = withoutPrefix(publicTarget, publicPrefix)

    // Not a spread: in Node 20, adding a property to such a copy takes longer than all the rest of this method.
    const headers = Object.assign({}, this.#inherited)
    let size = target.length + this.#inheritedBytes
    if (this.#sharesId) size += setHeader(headers, idHeader, ownRequestId(this.#parent, sub))
    if (jar?.isEmpty === false) {
      const pairs = jar.pairsFor(publicTarget, headers.cookie)
      if (pairs.reduce((sum, pair) => sum + pair.length, 0) > maxHeaderSize) throw headTooLarge(maxHeaderSize)
      size += setHeader(headers, 'cookie', pairs.join('; '))
      if (headers.cookie === '') delete headers.cookie
    }
    const ownHeaders = content.headers
    if (ownHeaders !== undefined) size += setOwnHeaders(headers, ownHeaders, maySet)
    if (size > maxHeaderSize) throw headTooLarge(maxHeaderSize)

    const payload = toPayload(content)
    if (payload !== undefined) {
      headers['content-type'] ??= payload.defaultType
      headers['content-length'] = String(payload.bytes.length)
    } else if (EXPECT_BODY.has(method)) {
      headers['content-length'] = '0'
    }
    return { purpose: 'call', sub, attempt, method, target, publicTarget, headers, payload: payload?.bytes, ownHeaders }
  }
}
