// Sends one trial into the app, directly or in a batch. It needs no port, and leaves a response that does not end.
import type { ServerResponse } from 'node:http'
import type { FastifyInstance } from 'fastify'
import { inject, type InjectOptions } from 'light-my-request'
import type { AuditHeaders } from '../../types/testing.js'
import type { MultiplexResult } from '../../types/wire.js'
import type { BatchEndpoint } from '../shared/batch/route-list.js'
import { isWrite } from '../shared/http/methods.js'
import { tryParse } from '../shared/json/json.js'
import { inLowerCase, type Trial } from './trials.js'

const HEAD_WITHIN_MS = 5000
const BODY_WITHIN_MS = 1000
const MAX_BYTES = 64 * 2 ** 20
/** The handler was still writing, so the call had got past every hook. */
const STILL_RUNNING = ['FST_MULTIPLEX_TIMEOUT', 'FST_MULTIPLEX_RESPONSE_TOO_LARGE']

export interface Outcome {
  readonly status: number | null
  /** `undefined` when it has not ended. */
  readonly body?: string
  readonly error?: string
  /** Set when `status` is that of the batch, which held no results. */
  readonly isRefusal?: boolean
}

export function sendDirect (app: FastifyInstance, trial: Trial): Promise<Outcome> {
  const { method, path, headers, body } = subRequestOf(trial)
  const request = { method, url: path, headers: { ...trial.headers, ...headers }, payload: body }
  return send(app, request as InjectOptions, HEAD_WITHIN_MS)
}

export async function sendBatched (
  app: FastifyInstance, trial: Trial, endpoint: BatchEndpoint, directMs: number, mayLead = true
): Promise<Outcome> {
  // A hook may keep the identity of a batch's first call for the later ones, so the user's own call leads.
  const trials =
    mayLead && trial.borrowed && !isWrite(trial.call) ? [{ ...trial, borrowed: undefined }, trial] : [trial]
  const { url, publicPrefix } = endpoint
  const subs = trials.map(subRequestOf).map((sub) => ({ ...sub, path: publicPrefix + sub.path }))
  const request = { method: 'POST', url: `${url}?order=sequential`, headers: trial.headers, payload: subs } as const
  const { status, body = '' } = await send(app, request, BODY_WITHIN_MS + subs.length * directMs)
  const results = status === 200 ? tryParse(body) as MultiplexResult[] | undefined : undefined
  // The leading call may have been the one that did not end, or the one too many.
  const isUnclear = !Array.isArray(results) || results[0]?.error !== undefined
  if (isUnclear && trials.length > 1) return sendBatched(app, trial, endpoint, directMs, false)
  if (!Array.isArray(results)) return { status, isRefusal: status !== null }

  const result = results.at(-1) as MultiplexResult
  if (STILL_RUNNING.includes(`${result.error}`)) return { status: null }
  const text = Buffer.from(result.body, result.bodyEncoding ?? 'utf8').toString()
  return { status: Number(result.statusCode), body: text, error: result.error }
}

function subRequestOf (
  { call: { method, path, headers, body }, borrowed }: Trial
): { method: string, path: string, headers: AuditHeaders, body: string | undefined } {
  const type = body !== undefined && { 'content-type': typeof body === 'string' ? 'text/plain' : 'application/json' }
  const text = typeof body === 'string' ? body : JSON.stringify(body)
  return { method, path, headers: { ...type, ...inLowerCase(headers), ...borrowed?.headers }, body: text }
}

/** Not `app.inject()`, which gives no way to hang up. */
async function send (app: FastifyInstance, request: InjectOptions, headWithinMs: number): Promise<Outcome> {
  let raw: ServerResponse | undefined
  let status: number | null = null
  const hangUp = (): unknown => raw?.destroy(new Error('The audit has stopped waiting for this response'))
  let timer = setTimeout(hangUp, headWithinMs)
  try {
    const response = await inject((incoming, outgoing) => {
      raw = outgoing
      app.routing(incoming, outgoing)
    }, { ...request, payloadAsStream: true })
    status = response.statusCode
    clearTimeout(timer)
    timer = setTimeout(hangUp, BODY_WITHIN_MS)
    const chunks: Buffer[] = []
    let size = 0
    for await (const chunk of response.stream()) {
      chunks.push(chunk)
      size += chunk.length
      if (size > MAX_BYTES) hangUp()
    }
    return { status, body: Buffer.concat(chunks).toString() }
  } catch (error) {
    // Without `raw`, the call itself was malformed.
    if (raw === undefined) {
      throw new Error(`fastify-multiplex: audit() could not send ${request.method} ${request.url}`, { cause: error })
    }
  } finally {
    clearTimeout(timer)
  }
  return { status }
}
