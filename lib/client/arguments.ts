// Reads the two arguments of `fetch`.
import type { Settings } from './settings.js'

export type Input = string | URL | Request

/** By its shape, because it may come from another realm or a polyfill. */
export function isRequest (input: Input): input is Request {
  return typeof input === 'object' && 'url' in input
}

/** Where a call goes. The fragment is left out, because it is never sent. */
export function urlOf (input: Input, { inBrowser, endpoint }: Settings): URL {
  const base = inBrowser ? globalThis.document?.baseURI ?? location.href : endpoint
  const text = isRequest(input) ? input.url : String(input)
  return new URL(text.replace(/#.*/s, ''), base)
}

/** A setting of a call. Some runtimes leave these out of a new Request, so they are read where the caller put them. */
export function settingOf<Name extends keyof RequestInit & keyof Request> (
  name: Name, input: Input, init: RequestInit | undefined
): RequestInit[Name] | Request[Name] | undefined {
  return init?.[name] ?? (isRequest(input) ? input[name] : undefined)
}

export function isBodiless (method: string): boolean {
  return method === 'GET' || method === 'HEAD'
}

/** `fetch` reads its arguments at once, so callers reuse them. Returns a function that tells if they are the same. */
export function watchArguments (input: Input, init: RequestInit | undefined, settings: Settings): () => boolean {
  const contents = (): unknown[] => {
    const headers = settingOf('headers', input, init)
    return [urlOf(input, settings).href, headers && [...new Headers(headers)].join('\n'), ...Object.values(init ?? {})]
  }
  const before = contents()
  return () => contents().every((value, place) => value === before[place])
}
