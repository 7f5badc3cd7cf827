// Tells when the app's code for a group member has ended, so that the transaction is not closed under it.
// The response alone does not tell: a handler can answer and work on, or return after a cut and never answer.
// So this also listens on Fastify's diagnostics channel for handlers, only while a member is in flight:
// https://github.com/fastify/fastify/blob/v5.12.10/lib/wrap-thenable.js
import { tracingChannel } from 'node:diagnostics_channel'
import { Readable, finished } from 'node:stream'
import type { FastifyReply, FastifyRequest } from 'fastify'
import { watchResponseHooks } from './response-hooks.js'

interface HandlerEvent {
  readonly request: FastifyRequest
  /** Whether the handler returned a promise. */
  readonly async: boolean
}

/** How long a group waits for onResponse hooks that have not read its handle. */
const HOOK_PATIENCE_MS = 1000

const watches = new Map<FastifyRequest, HandlerWatch>()
const channel = tracingChannel<unknown, HandlerEvent>('fastify.request.handler')
const subscribers = {
  start: ({ request }: HandlerEvent) => watches.get(request)?.handlerStarted(),
  end: ({ request, async }: HandlerEvent) => async || watches.get(request)?.handlerReturned(),
  asyncEnd: ({ request }: HandlerEvent) => watches.get(request)?.handlerResolved(),
  asyncStart: () => {},
  error: () => {}
}

export class HandlerWatch {
  isRunning = true
  /** What the handler threw, if anything. */
  error: unknown
  /** Resolves when it has ended, which may be never. */
  readonly ended: Promise<void>
  readonly #attempt: { hasStuckHook: boolean }
  #resolve: (() => void) | undefined
  #request: FastifyRequest | undefined
  #handler: 'idle' | 'running' | 'resolved' = 'idle'
  #response: 'unsent' | 'sending' | 'over' = 'unsent'
  #cut = false
  /** Fastify does not report the end of a handler that took the reply over, so its response has to tell. */
  #hijacked = false
  /** After a cut, `await reply` may never resume, and a handler that is stuck there does nothing more. */
  #awaitsReply = false
  /** A stream that was sent and has not closed. Its producer may be reading from the database. */
  #streaming = false
  #inResponseHooks = false
  #hooksHaveHandle = false
  #hookTimer: NodeJS.Timeout | undefined

  constructor (attempt: { hasStuckHook: boolean }) {
    this.#attempt = attempt
    this.ended = new Promise((resolve) => { this.#resolve = resolve })
  }

  watch (request: FastifyRequest, reply: FastifyReply): void {
    this.#request = request
    this.remember()
    watchResponseHooks(request, (areRunning) => areRunning ? this.#hooksStarted() : this.#hooksEnded())

    const { send, hijack, then } = reply
    reply.send = (payload) => {
      this.#sending(payload)
      return send.call(reply, payload)
    }
    reply.hijack = () => {
      this.#hijacked = true
      return hijack.call(reply)
    }
    reply.then = (fulfilled, rejected) => {
      this.#awaitsReply = true
      this.#check()
      then.call(reply, () => {
        this.#awaitsReply = false
        fulfilled()
      }, rejected)
    }
  }

  handlerStarted (): void {
    this.#handler = 'running'
  }

  /** A handler without a promise works on in callbacks, until it answers. */
  handlerReturned (): void {
    this.#handler = 'idle'
    this.#check()
  }

  handlerResolved (): void {
    this.#handler = 'resolved'
    this.#check()
  }

  /** The call has read the handle of its transaction. */
  tookHandle (): void {
    if (this.#inResponseHooks) this.#hooksHaveHandle = true
  }

  /** A group that fails for it gives this to the app as the cause. */
  threw (error: unknown): void {
    this.error = error
  }

  responseEnded (): void {
    // After the response's `finish`, which starts the onResponse hooks.
    process.nextTick(() => {
      this.#response = 'over'
      this.#check()
    })
  }

  responseCut (): void {
    this.#cut = true
    this.#check()
  }

  /** Watches it, or goes on watching it after `forget`. */
  remember (): void {
    if (this.#request !== undefined && this.isRunning) {
      if (watches.size === 0) channel.subscribe(subscribers)
      watches.set(this.#request, this)
    }
  }

  forget (): void {
    if (this.#request !== undefined && watches.delete(this.#request) && watches.size === 0) {
      channel.unsubscribe(subscribers)
    }
  }

  /** A hook may write in the transaction. But it may also wait for the group's connection, or for its commit. */
  #hooksStarted (): void {
    this.#inResponseHooks = true
    this.#hookTimer ??= setTimeout(() => {
      if (this.#hooksHaveHandle) return
      this.#attempt.hasStuckHook = true
      this.#hooksEnded()
    }, this.#attempt.hasStuckHook ? 0 : HOOK_PATIENCE_MS)
  }

  #hooksEnded (): void {
    clearTimeout(this.#hookTimer)
    this.#inResponseHooks = false
    this.#check()
  }

  #sending (payload: unknown): void {
    if (this.#response === 'unsent') this.#response = 'sending'
    const stream = payload instanceof Response ? payload.body : payload
    if (!(stream instanceof Readable || stream instanceof ReadableStream)) return
    this.#streaming = true
    // Node takes a web stream here too, and its types do not say so.
    finished(stream as Readable, { writable: false }, () => {
      this.#streaming = false
      // A stream that is cut never ends the response.
      if (this.#cut) this.#response = 'over'
      this.#check()
    })
  }

  /** After a cut, what is about to resume gets a turn of the event loop to do so. */
  #check (): void {
    if (this.#cut) setImmediate(() => this.#endIf(this.#hasFinishedAfterCut()))
    else this.#endIf(this.#response === 'over' && (this.#handler !== 'running' || this.#hijacked))
  }

  #hasFinishedAfterCut (): boolean {
    if (this.#streaming) return false
    // Fastify sends nothing for a handler that resolves to nothing after its client has gone.
    if (this.#response === 'unsent') return this.#handler === 'resolved'
    return this.#response === 'over' && (this.#handler !== 'running' || this.#hijacked || this.#awaitsReply)
  }

  #endIf (hasEnded: boolean): void {
    if (!hasEnded || this.#inResponseHooks) return
    this.isRunning = false
    this.forget()
    this.#resolve?.()
  }
}
