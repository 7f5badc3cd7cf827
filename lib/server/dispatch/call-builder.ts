// From a sub-request to the HTTP request that its client would have sent alone.
import type { IncomingHttpHeaders } from 'node:http'
import type { FastifyRequest } from 'fastify'
import type { Attempt } from '../features/transactions/attempt.js'
import { Refusal, quote } from '../../shared/batch/errors.js'
import { headTooLarge, toTarget, withoutPrefix } from '../../shared/http/path.js'
import type { Content, SubRequest } from '../../shared/batch/sub-request.js'
import { toPayload } from '../../shared/batch/payload.js'
import { ownRequestId, type AppRequest } from './call.js'
import { headerBytes, ownNames, setHeader, setOwnHeaders, type HeaderRules } from './request-headers.js'

/** `fetch` gives these a length even without a body. */
const EXPECT_BODY = ['POST', 'PUT', 'PATCH']

export interface CallRules extends HeaderRules {
  readonly methods: ReadonlySet<string>
  /** What a proxy strips from each path; empty when there is none. */
  readonly publicPrefix: string
  /** Fastify's `requestIdHeader`; empty when there is none. */
  readonly idHeader: string
}

export interface BuiltCall extends AppRequest {
  /** `target` as the client knows it, with the proxy's prefix. */
  readonly publicTarget: string
  /** The headers that the sub-request set itself. */
  readonly ownHeaders: Needs['own']
  /** What its target and headers take of `maxHeaderSize`. */
  readonly headBytes: number
}

/** What decides a call's headers, apart from its id and the length of its body. */
interface Needs {
  readonly own: NonNullable<Content['headers']>
  readonly defaultType: string | undefined
  readonly hasLength: boolean
}

/** Headers that have been checked, for calls to copy. */
interface Template {
  readonly needs: Needs
  readonly headers: IncomingHttpHeaders
  readonly bytes: number
  /** Whether they would give a call the batch's own request id. */
  readonly sharesId: boolean
}

export class CallBuilder {
  readonly #rules: CallRules
  readonly #parent: FastifyRequest
  readonly #inherited: IncomingHttpHeaders
  readonly #inheritedBytes: number
  /** Most calls need the same headers as the one before. Checking those once saves 4% of the CPU for 100 calls. */
  #template: Template | undefined

  constructor (rules: CallRules, parent: FastifyRequest, inherited: IncomingHttpHeaders) {
    this.#rules = rules
    this.#parent = parent
    this.#inherited = inherited
    this.#inheritedBytes = headerBytes(inherited)
  }

  /** Throws a Refusal when the sub-request cannot be sent. */
  build (sub: SubRequest, content: Content, attempt: Attempt | undefined): BuiltCall {
    const { methods, maxHeaderSize, idHeader, publicPrefix } = this.#rules
    const { method } = sub
    if (!methods.has(method)) {
      throw new Refusal(`The method ${quote(method)} is not supported. Use one of ${[...methods].join(', ')}`)
    }
    const publicTarget = toTarget(content, maxHeaderSize)
    const target = withoutPrefix(publicTarget, publicPrefix)
    const payload = toPayload(content)
    const { headers: ownHeaders = {} } = content
    const hasLength = payload !== undefined || EXPECT_BODY.includes(method)
    const template = this.#templateFor({ own: ownHeaders, defaultType: payload?.defaultType, hasLength })

    const headers = { ...template.headers }
    let headBytes = target.length + template.bytes
    if (payload !== undefined) headers['content-length'] = String(payload.bytes.length)
    if (template.sharesId) headBytes += setHeader(headers, idHeader, ownRequestId(this.#parent, sub))
    if (headBytes > maxHeaderSize) throw headTooLarge(maxHeaderSize)
    const bytes = payload?.bytes
    return {
      purpose: 'call', sub, attempt, method, target, publicTarget, headers, payload: bytes, ownHeaders, headBytes
    }
  }

  #templateFor (needs: Needs): Template {
    if (this.#template !== undefined && areSame(needs, this.#template.needs)) return this.#template
    const { idHeader } = this.#rules
    const { own, defaultType, hasLength } = needs
    // Not a spread: in Node 20, such a copy is quick to make, but slow to take a further property.
    const headers = Object.assign({}, this.#inherited)
    const bytes = this.#inheritedBytes + setOwnHeaders(headers, own, this.#rules)
    if (defaultType !== undefined) headers['content-type'] ??= defaultType
    if (hasLength) headers['content-length'] = '0'
    const sharesId = headers[idHeader] === this.#parent.id && !ownNames(own).includes(idHeader)
    this.#template = { needs, headers, bytes, sharesId }
    return this.#template
  }
}

function areSame (one: Needs, other: Needs): boolean {
  const names = Object.keys(one.own)
  const others = Object.keys(other.own)
  return one.defaultType === other.defaultType && one.hasLength === other.hasLength && names.length === others.length &&
    names.every((name, place) => name === others[place] && one.own[name] === other.own[name])
}
