// Reads the two arguments of `fetch`.
import type { ClientSettings } from './settings.js'

export type Input = string | URL | Request

/** With these, Node, Bun and Deno pick a connection for one call. */
export const CONNECTION_SETTINGS = ['dispatcher', 'agent', 'client', 'proxy', 'unix', 'tls']
const INIT_MEMBERS = [
  'method', 'headers', 'body', 'referrer', 'referrerPolicy', 'mode', 'credentials', 'cache', 'redirect', 'integrity',
  'keepalive', 'signal', 'duplex', 'priority', ...CONNECTION_SETTINGS
]

/** By its shape, because it may come from another realm or a polyfill. */
export function isRequest (input: Input): input is Request {
  return typeof input === 'object' && 'url' in input
}

/** Where a call goes. The fragment is left out, because it is never sent. */
export function urlOf (input: Input, { inBrowser, endpoint }: ClientSettings): URL {
  const base = inBrowser ? globalThis.document?.baseURI ?? location.href : endpoint
  const text = isRequest(input) ? input.url : String(input)
  return new URL(text.replace(/#.*/s, ''), base)
}

/** A setting of a call. Some runtimes leave these out of a new Request, so they are read where the caller put them. */
export function settingOf<Name extends keyof RequestInit & keyof Request> (
  name: Name, input: Input, init: RequestInit | undefined
): RequestInit[Name] | Request[Name] | undefined {
  // A `signal` of null takes the Request's own away.
  if (init?.[name] !== undefined) return init[name]
  return isRequest(input) ? input[name] : undefined
}

/** Unlike a spread, `fetch` also reads what `init` inherits or has as getters, which is all of a Request. */
export function copyInit (init: RequestInit | undefined): RequestInit {
  const given: Record<string, unknown> = Object(init)
  const copy = { ...given }
  for (const name of INIT_MEMBERS) {
    if (given[name] !== undefined) copy[name] = given[name]
  }
  return copy
}

export function isBodiless (method: string): boolean {
  return method === 'GET' || method === 'HEAD'
}

/** Whether the caller could still change a body, as it can a buffer or a form. */
export function isChangeable (body: RequestInit['body']): boolean {
  return Object(body) === body && !(body instanceof Blob)
}

/** `fetch` reads its arguments at once, so callers reuse them. Returns a function that tells if they are the same. */
export function watchArguments (input: Input, init: RequestInit | undefined, settings: ClientSettings): () => boolean {
  const contents = (): unknown[] => {
    const headers = settingOf('headers', input, init)
    const headerText = headers && [...new Headers(headers)].join('\n')
    return [urlOf(input, settings).href, headerText, ...Object.values(copyInit(init))]
  }
  const before = contents()
  return () => {
    const now = contents()
    return now.length === before.length && now.every((value, place) => value === before[place])
  }
}
