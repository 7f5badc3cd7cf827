// For comparing, each call goes into a batch, also where the client would have sent it alone.
import { isUtf8 } from 'node:buffer'
import type { MultiplexSubRequest } from '../../../types/wire.js'
import { createMultiplexFetch } from '../../client/index.js'
import { getOrCreate } from '../../shared/get-or-create.js'
import { isPerCall } from '../../shared/http/header-names.js'
import { isRecord, tryParse } from '../../shared/json/json.js'
import { NAMED_LIMIT } from '../../shared/http/limits.js'
import { isWrite } from '../../shared/http/methods.js'
import { TOO_MANY_REQUESTS, pickHeaders, type ReceivedResponse, type RecordedCall, type HeaderList } from '../call.js'
import { toCall, toResponse } from '../net/as-fetch.js'
import type { ConnectionPool } from '../net/connections.js'
import { Problem } from '../problem.js'

export const SIGN_IN = 'Pass a credential with --header. Browsers leave cookies and tokens out of a HAR unless asked'

export interface BatchedResponse extends ReceivedResponse {
  /** The plugin's code, if it made this response. */
  readonly error: string | undefined
  /** The batch that it came in. */
  readonly outer: { readonly call: RecordedCall, readonly response: ReceivedResponse }
}

export class Batcher {
  readonly #url: URL
  readonly #pageOrigin: string
  readonly #connections: ConnectionPool

  constructor (url: URL, pageOrigin: string, connections: ConnectionPool) {
    this.#url = url
    this.#pageOrigin = pageOrigin
    this.#connections = connections
  }

  /** An empty batch shows whether the plugin is there, before any call is sent. */
  async checkEndpoint (first: RecordedCall): Promise<void> {
    const response = await this.#connections.open(this.#request(first, []))
    const hasResults = response.status === 200 && Array.isArray(tryParse(response.body.toString()))
    if (!hasResults) throw this.#refusal(response, true)
  }

  /** One batch after another. The calls of a batch that meets a rate limit get no response. */
  async send (calls: readonly RecordedCall[]): Promise<Map<RecordedCall, BatchedResponse>> {
    const responses = new Map<RecordedCall, BatchedResponse>()
    for (const batch of this.#groupsOf(calls)) await this.#sendBatch(batch, responses)
    return responses
  }

  /** Requests with `size` calls each, in which all calls come up about equally often. */
  fill (calls: readonly RecordedCall[], size: number): RecordedCall[] {
    return this.#groupsOf(calls).flatMap((group) => group.map((first, place) => {
      const subs = Array.from({ length: size }, (_, n) => group[(place * size + n) % group.length] as RecordedCall)
      return this.#request(first, subs.map(toSubRequest))
    }))
  }

  #request (first: RecordedCall, subs: MultiplexSubRequest[]): RecordedCall {
    const { pathname, search } = this.#url
    const headers = { ...this.#sharedOf(first), 'content-type': 'application/json' }
    return { method: 'POST', target: pathname + search, headers, body: Buffer.from(JSON.stringify(subs)) }
  }

  /** The calls that can share a batch. */
  #groupsOf (calls: readonly RecordedCall[]): RecordedCall[][] {
    const groups = new Map<string, RecordedCall[]>()
    for (const call of calls) {
      const key = JSON.stringify(Object.entries(this.#sharedOf(call)).sort())
      getOrCreate(groups, key, () => []).push(call)
    }
    return [...groups.values()]
  }

  async #sendBatch (calls: readonly RecordedCall[], responses: Map<RecordedCall, BatchedResponse>): Promise<void> {
    const [first] = calls as [RecordedCall]
    let outer!: BatchedResponse['outer']
    const send: typeof fetch = async (input, init) => {
      const call = await toCall(input, init)
      outer = { call, response: await this.#connections.send(call) }
      return toResponse(outer.response)
    }
    // Direct writes are compared one by one. An order in the user's URL stands.
    const order = isWrite(first) && !this.#url.searchParams.has('order') ? 'sequential' : undefined
    const client = createMultiplexFetch({ endpoint: this.#url, fetch: send, order })
    const results = await client.batch(calls.map(toSubRequest), { headers: this.#sharedOf(first) })

    const { status, body } = outer.response
    if (status === 413 && calls.length > 1) {
      const limit = Number(NAMED_LIMIT.exec(body.toString())?.[1])
      const size = limit > 0 && limit < calls.length ? limit : Math.ceil(calls.length / 2)
      for (let at = 0; at < calls.length; at += size) await this.#sendBatch(calls.slice(at, at + size), responses)
    } else if (status === 200) {
      for (const [place, one] of results.entries()) {
        responses.set(calls[place] as RecordedCall, await readBatched(one, outer))
      }
    } else if (status !== TOO_MANY_REQUESTS) {
      throw this.#refusal(outer.response, false)
    }
  }

  /** A browser's POST always names its origin. */
  #sharedOf ({ headers }: RecordedCall): HeaderList {
    return { origin: this.#pageOrigin, ...pickHeaders(headers, (name) => !isPerCall(name)) }
  }

  #refusal ({ status }: ReceivedResponse, wasEmpty: boolean): Problem {
    const where = this.#url.origin + this.#url.pathname
    if (status === 401 || status === 403) return new Problem(`${where} answered ${status}. ${SIGN_IN}`)
    if (status >= 300 && status < 400) return new Problem(`${where} answered ${status}, and redirects are not followed`)
    if (!wasEmpty || status === TOO_MANY_REQUESTS) return new Problem(`${where} answered a batch with ${status}`)
    return new Problem(`${where} answered ${status}, and not as a batch route. Is fastify-multiplex registered there?`)
  }
}

function toSubRequest ({ method, target, headers, body }: RecordedCall): MultiplexSubRequest {
  const bodyEncoding = body === undefined || isUtf8(body) ? undefined : 'base64'
  const own = pickHeaders(headers, isPerCall)
  return { method, path: target, headers: own, body: body?.toString(bodyEncoding), bodyEncoding }
}

async function readBatched (response: Response, outer: BatchedResponse['outer']): Promise<BatchedResponse> {
  const body = Buffer.from(await response.arrayBuffer())
  const json = response.ok ? undefined : tryParse(body.toString())
  const error = isRecord(json) && String(json.code).startsWith('FST_MULTIPLEX_') ? String(json.code) : undefined
  const headers = pickHeaders(Object.fromEntries(response.headers), (name) => name !== 'set-cookie')
  return { status: response.status, headers, cookies: response.headers.getSetCookie(), body, error, outer }
}
