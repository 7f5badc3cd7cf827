// Puts the calls into batches as the client would, and sends those.
import { isUtf8 } from 'node:buffer'
import type { MultiplexFrame, MultiplexResult, MultiplexSubRequest } from '../../types/wire.js'
import { readFrames } from '../client/frames.js'
import { isPerCall } from '../model/header-names.js'
import { tryParse } from '../model/json.js'
import { FRAMES_TYPE } from '../model/media-types.js'
import { isWrite } from '../model/methods.js'
import type { Answer, Call, HeaderList } from './call.js'
import { unpacked, type Connections } from './connections.js'
import { Problem } from './problem.js'

export const SIGN_IN = 'Pass a credential with --header. Browsers leave cookies and tokens out of a HAR unless asked'
const STATED_LIMIT = /maxRequests\\?" is (\d+)/

export interface BatchedAnswer extends Answer {
  /** The plugin's code, if it made this answer. */
  readonly error?: string
  /** The headers of the batch's own response. */
  readonly outer: HeaderList
}

interface Batch {
  readonly shared: HeaderList
  readonly calls: readonly Call[]
}

export class Batcher {
  readonly #url: URL
  readonly #connections: Connections
  readonly #hasWrites: boolean
  #batches: Batch[]

  constructor (url: URL, calls: readonly Call[], connections: Connections) {
    this.#url = url
    this.#connections = connections
    this.#hasWrites = calls.some(isWrite)
    const byHeaders = new Map<string, { shared: HeaderList, calls: Call[] }>()
    for (const call of calls) {
      const shared = Object.entries(call.headers).filter(([name]) => !isPerCall(name)).sort()
      const key = JSON.stringify(shared)
      const batch = byHeaders.get(key) ?? { shared: Object.fromEntries(shared), calls: [] }
      batch.calls.push(call)
      byHeaders.set(key, batch)
    }
    this.#batches = [...byHeaders.values()]
  }

  get count (): number {
    return this.#batches.length
  }

  /** An empty batch shows whether the plugin is there, before any call is sent. */
  async checkEndpoint (): Promise<void> {
    const empty = { shared: { ...this.#batches[0]?.shared }, calls: [] }
    await this.#read(empty, await this.#connections.send(this.#toRequest(empty), false))
  }

  /** For comparing: one batch after another. A batch that is too large for the server is split, for good. */
  async sendInTurn (): Promise<Map<Call, BatchedAnswer>> {
    const answers = new Map<Call, BatchedAnswer>()
    const waiting = this.#batches.toReversed()
    this.#batches = []
    for (let batch = waiting.pop(); batch !== undefined; batch = waiting.pop()) {
      const answer = await this.#connections.send(this.#toRequest(batch, this.#hasWrites), false)
      if (answer.status === 413 && batch.calls.length > 1) {
        waiting.push(...split(batch, answer).reverse())
        continue
      }
      this.#batches.push(batch)
      for (const [call, result] of await this.#read(batch, answer)) answers.set(call, result)
    }
    return answers
  }

  /** For timing: all at once. The returned function reads the answers, after the clock has stopped. */
  async sendAtOnce (): Promise<() => Promise<Map<Call, Answer>>> {
    const sent = await Promise.all(this.#batches.map(async (batch) =>
      ({ batch, answer: await this.#connections.send(this.#toRequest(batch), true) })))
    return async () => new Map((await Promise.all(sent.map(({ batch, answer }) => this.#read(batch, answer)))).flat())
  }

  /** `inOrder` matches the direct calls, which are compared one by one. An order in the user's URL stands. */
  #toRequest ({ shared, calls }: Batch, inOrder = false): Call {
    const url = new URL(this.#url)
    if (inOrder && !url.searchParams.has('order')) url.searchParams.set('order', 'sequential')
    const headers = { ...shared, 'content-type': 'application/json', accept: `${FRAMES_TYPE}, application/json;q=0.9` }
    const body = Buffer.from(JSON.stringify(calls.map(toSubRequest)))
    return { method: 'POST', target: url.pathname + url.search, headers, body }
  }

  async #read ({ calls }: Batch, answer: Answer): Promise<Array<[Call, BatchedAnswer]>> {
    const where = this.#url.origin + this.#url.pathname
    const { status } = answer
    if (status === 401 || status === 403) throw new Problem(`${where} answered ${status}. ${SIGN_IN}`)
    if (status >= 300 && status < 400) throw new Problem(`${where} answered ${status}, and redirects are not followed`)
    if (status !== 200 && calls.length > 0) throw new Problem(`${where} answered a batch with ${status}`)
    const results = status === 200 ? await resultsIn(answer) : undefined
    if (results?.length !== calls.length) {
      throw new Problem(`${where} answered ${status}, and not as a batch route. Is fastify-multiplex registered there?`)
    }
    return results.map((result, index) => [calls[index] as Call, result])
  }
}

function toSubRequest ({ method, target, headers, body }: Call): MultiplexSubRequest {
  const own = Object.fromEntries(Object.entries(headers).filter(([name]) => isPerCall(name)))
  const bodyEncoding = body === undefined || isUtf8(body) ? undefined : 'base64'
  return { method, path: target, headers: own, body: body?.toString(bodyEncoding), bodyEncoding }
}

/** By the server's limit if its refusal names one, and else in halves. */
function split ({ shared, calls }: Batch, refusal: Answer): Batch[] {
  const limit = Number(STATED_LIMIT.exec(refusal.body.toString())?.[1])
  const size = limit > 0 && limit < calls.length ? limit : Math.ceil(calls.length / 2)
  const count = Math.ceil(calls.length / size)
  return Array.from({ length: count }, (_, part) => ({ shared, calls: calls.slice(part * size, (part + 1) * size) }))
}

/** From frames, or from the JSON of an older server. `undefined` when it is neither. */
async function resultsIn (answer: Answer): Promise<BatchedAnswer[] | undefined> {
  const toAnswer = ({ statusCode, headers, error }: MultiplexFrame | MultiplexResult, body: Buffer): BatchedAnswer =>
    ({ status: Number(statusCode), headers, body, error, outer: answer.headers })
  const bytes = unpacked(answer)
  if (answer.headers['content-type']?.startsWith(FRAMES_TYPE) === true) {
    const results: BatchedAnswer[] = []
    await readFrames(new Response(bytes), (head, body) => {
      if ('index' in head) results[head.index] = toAnswer(head, Buffer.from(body))
    })
    return results
  }
  const results = tryParse(bytes.toString())
  if (!Array.isArray(results)) return undefined
  return results.map((result: MultiplexResult) => toAnswer(result, Buffer.from(`${result.body}`, result.bodyEncoding)))
}
