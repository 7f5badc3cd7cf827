import http from 'node:http'
import { setImmediate as turn } from 'node:timers/promises'
import Fastify from 'fastify'
import multiplex from 'fastify-multiplex'
import tap from 'tap'

export { turn }
/** Early releases of Fastify 5 have no `request.signal`, `handlerTimeout` or `routerOptions`. */
export const isRecentFastify = 'handlerTimeout' in Fastify().initialConfig
export const signalOf = (request) => (isRecentFastify ? request.signal : request.raw)
const DISPATCHERS = ['inject', 'routing']

/** Runs one case on both dispatchers. `build` makes a new app that uses the current one. */
export function each (title, run) {
  for (const dispatch of DISPATCHERS) {
    tap.test(`${title} (${dispatch})`, (t) =>
      run(t, (options, server) => buildApp(t, { dispatch, ...options }, server), dispatch)
    )
  }
}

export function bareApp (t, server) {
  const app = Fastify({ forceCloseConnections: true, ...server })
  t.teardown(() => app.close())
  return app
}

export async function buildApp (t, options, server) {
  const app = bareApp(t, server)
  await app.register(multiplex, options)
  return app
}

/** Fastify options that gather the log lines in `lines`. */
export function logTo (lines) {
  return { logger: { stream: { write: (line) => lines.push(JSON.parse(line)) } } }
}

/** A promise that the test opens. */
export function gate () {
  let open
  const promise = new Promise((resolve) => {
    open = resolve
  })
  return Object.assign(promise, { open })
}

export function post (app, body, { url = '/multiplex', query = '', headers, ...rest } = {}) {
  const payload = typeof body === 'string' || Buffer.isBuffer(body) ? body : JSON.stringify(body)
  return app.inject({
    method: 'POST',
    url: url + query,
    headers: { 'content-type': 'application/json', ...headers },
    payload,
    ...rest
  })
}

/** The results of a batch that is expected to be answered. */
export async function batch (app, body, options) {
  const response = await post(app, body, options)
  if (response.statusCode !== 200) throw new Error(`The batch got ${response.statusCode}: ${response.body}`)
  return response.json()
}

/** Each result's error code without its prefix, or else its status. */
export const outcomes = (results) =>
  results.map((result) => result.error?.replace('FST_MULTIPLEX_', '') ?? Number(result.statusCode ?? result.status))
export const json = (result) => JSON.parse(result.body)
export const bytesOf = (result) => Buffer.from(result.body, result.bodyEncoding)
export const paths = (...list) => list.map((path) => ({ path }))
export const listen = (app) => app.listen({ host: '127.0.0.1', port: 0 })

/** One request over a real socket, with the path and headers exactly as given. */
export function send (origin, { body, transport = http, ...options }) {
  return new Promise((resolve, reject) => {
    const request = transport.request(origin, { agent: false, ...options }, (response) => {
      response.toArray().then((chunks) => {
        const bytes = Buffer.concat(chunks)
        resolve({ status: response.statusCode, headers: response.headers, bytes, json: () => JSON.parse(bytes) })
      }, reject)
    })
    request.on('error', reject).end(body)
  })
}

export function sendBatch (origin, subs, { headers, ...options } = {}) {
  const body = JSON.stringify(subs)
  return send(origin, {
    method: 'POST',
    path: '/multiplex',
    headers: { 'content-type': 'application/json', ...headers },
    body,
    ...options
  })
}

/** Starts a batch over a real socket, and returns a function that drops the connection. */
export function startBatch (origin, subs, options) {
  const controller = new AbortController()
  sendBatch(origin, subs, { ...options, signal: controller.signal }).catch(() => {})
  return () => controller.abort()
}

/** Waits, turn by turn, for something that gives no signal. */
export async function until (holds) {
  const deadline = Date.now() + 10_000
  while (!(await holds())) {
    if (Date.now() > deadline) throw new Error(`Never held: ${holds}`)
    await turn()
  }
}

/** A handler that ends only when its sub-request is aborted. */
export function untilAborted (request) {
  return new Promise((resolve) => {
    if (isRecentFastify) request.signal.addEventListener('abort', () => resolve('too late'))
    else request.raw.once('aborted', () => resolve('too late'))
  })
}

/** Takes over the timers of the given lengths. `fire` lets those of one length pass, and says if there were any. */
export function holdTimers (t, ...lengths) {
  const { setTimeout } = globalThis
  const held = new Map(lengths.map((ms) => [ms, []]))
  t.capture(globalThis, 'setTimeout', (callback, ms, ...args) => {
    const timer = setTimeout(callback, held.has(ms) ? 60_000 : ms, ...args)
    held.get(ms)?.push(() => {
      clearTimeout(timer)
      callback(...args)
    })
    return timer
  })
  return {
    fire: (ms) =>
      held
        .get(ms)
        .splice(0)
        .map((pass) => pass()).length > 0
  }
}

/** Takes over the default deadline. The returned function lets it pass, a turn later, for the batches under way. */
export function deadline (t) {
  const timers = holdTimers(t, 30_000)
  return () => setImmediate(timers.fire, 30_000)
}

/** A handler that is still running when the deadline passes. */
export function outlasting (t) {
  const expire = deadline(t)
  return (request) => {
    expire()
    return untilAborted(request)
  }
}

/** Adds ALL /echo and /echo/*, which report what arrived without parsing it. */
export function addEcho (app) {
  app.register(async (scope) => {
    scope.removeAllContentTypeParsers()
    scope.addContentTypeParser('*', { parseAs: 'buffer' }, async (_request, bytes) => bytes)
    const handler = async ({ method, url, query, headers, body }) => ({
      method,
      url,
      query,
      headers,
      text: body?.toString(),
      base64: body?.toString('base64')
    })
    scope.all('/echo', handler)
    scope.all('/echo/*', handler)
  })
}
