// A batch as it arrived. App-wide hooks run again on each call, so what they do to the batch's headers and
// body must not reach the calls as well. They work on the request, and the calls are made from this copy.
// Hooks in `routeOptions` run only on the batch, so their changes are carried over.
import type { IncomingHttpHeaders, IncomingMessage } from 'node:http'
import type { FastifyInstance, FastifyRequest } from 'fastify'
import { serverOf, wasRewritten } from '../dispatch/fastify.js'
import type { Format, Parsed } from '../formats/format.js'
import { copyJson } from '../../shared/json/json.js'
import type { BatchReply } from '../reply/batch-reply.js'
import { LazyBody } from './lazy-body.js'
import type { Lifetime } from './lifetime.js'

const kSnapshot = Symbol('fastify-multiplex.snapshot')

type Noted = IncomingMessage & { [kSnapshot]?: RequestSnapshot }

export class RequestSnapshot {
  /** Whether the app has `rewriteUrl`. */
  readonly wasRewritten: boolean
  readonly headers: IncomingHttpHeaders
  body: unknown
  /** Chosen by the content type. A hook sets it before the body is read. */
  format!: Format
  /** Set with `format`, unless the batch was refused before. */
  lifetime: Lifetime | undefined
  /** Set before any call runs. */
  batchReply: BatchReply | undefined
  bytes = 0
  /** Set with `body`. */
  #withDigits!: Parsed['withDigits']
  #headersBefore: IncomingHttpHeaders = {}

  constructor (raw: IncomingMessage, app: FastifyInstance) {
    this.wasRewritten = wasRewritten(raw)
    this.headers = this.wasRewritten && cameStraightIn(raw, app) ? headersOnTheWire(raw) : { ...raw.headers }
  }

  /** Call it before any hook. */
  static note (raw: Noted, app: FastifyInstance): void {
    raw[kSnapshot] = new RequestSnapshot(raw, app)
  }

  static of ({ raw }: { raw: Noted }): RequestSnapshot {
    return raw[kSnapshot] as RequestSnapshot
  }

  keep ({ body, withDigits }: Parsed, bytes: number): void {
    this.body = body
    this.bytes = bytes
    this.#withDigits = withDigits
  }

  /** For `request.body`: a copy that is made, and paid for, only if a hook reads it. */
  copyForHooks (request: FastifyRequest): LazyBody {
    return new LazyBody(request, () => {
      this.lifetime?.lease.addCopyOfBody()
      return copyJson(this.body)
    })
  }

  /** Exact numbers go in last, so that validation and the app's hooks see plain JSON. */
  exactBody (): unknown {
    return this.#withDigits(this.body)
  }

  beforeOwnHooks (request: FastifyRequest): void {
    this.#headersBefore = { ...request.headers }
    if (this.body !== undefined) request.body = this.body
  }

  afterOwnHooks (request: FastifyRequest): void {
    const { headers } = request
    for (const name of Object.keys({ ...this.#headersBefore, ...headers })) {
      if (headers[name] !== this.#headersBefore[name]) this.headers[name] = headers[name]
    }
    if (this.body === undefined) return
    this.body = request.body
    request.body = this.copyForHooks(request)
  }
}

/** Code in front of Fastify, such as a `serverFactory`, does not run for calls, so its changes must stand. */
function cameStraightIn (raw: IncomingMessage, app: FastifyInstance): boolean {
  if ('isLightMyRequest' in raw) return true
  const isOwnServer = serverOf(raw.socket) === app.server
  return isOwnServer && app.server.listeners('request').every((listener) => listener === app.routing)
}

/** For an app with `rewriteUrl`, which has run by now and runs again on each call. */
function headersOnTheWire ({ rawHeaders, headers: merged }: IncomingMessage): IncomingHttpHeaders {
  const headers: IncomingHttpHeaders = {}
  for (let i = 0; i < rawHeaders.length; i += 2) {
    const name = String(rawHeaders[i]).toLowerCase()
    // Node has its own rules for joining the values of a repeated name.
    headers[name] = Object.hasOwn(headers, name) ? merged[name] : rawHeaders[i + 1]
  }
  return headers
}
