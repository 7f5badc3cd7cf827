// The `set-cookie` lines of a batch's response.
import { COOKIE_TAG } from '../../../shared/http/header-names.js'
import { labelOf, type SubRequest } from '../../../shared/batch/sub-request.js'
import type { Cookie } from './cookie.js'

/** By default, nginx takes 4 KB of response headers. */
const MAX_BYTES_OF_REPLACED_LINES = 3000
/** Beyond these, a tag names only its first call. The results of the others say which lines are theirs. */
const MAX_NAMES_IN_TAGS = 100

/** The last word on each cookie, so that a hundred renewals of a session make one header. */
export function lastLines (cookies: readonly Cookie[]): string[] {
  const last = lastByKey(cookies)
  return cookies.filter((cookie) => last.get(cookie.key) === cookie).map((cookie) => cookie.line + cookie.addedPath)
}

/**
 * For a client that gives each call its own cookies. A line names its calls in an attribute, which other readers
 * ignore (RFC 6265 §5.2) and no page can see. Lines that later ones replace are kept too, while there is room.
 */
export function taggedLines (cookies: readonly Cookie[]): string[] {
  // Equal lines become one, at the place of the last.
  const merged = new Map<string, { cookie: Cookie, calls: SubRequest[] }>()
  for (const cookie of cookies) {
    const text = cookie.line + cookie.addedPath
    const calls = merged.get(text)?.calls ?? []
    calls.push(cookie.setBy)
    merged.delete(text)
    merged.set(text, { cookie, calls })
  }

  const last = lastByKey(cookies)
  const lines: string[] = []
  let replacedBytes = 0
  let namesLeft = MAX_NAMES_IN_TAGS
  for (const { cookie, calls } of merged.values()) {
    const named = calls.slice(0, Math.max(namesLeft, 1))
    const line = `${cookie.line}${COOKIE_TAG}${named.map(labelOf).join('+')}${cookie.addedPath}`
    const isReplaced = last.get(cookie.key) !== cookie
    if (isReplaced) replacedBytes += line.length
    if (isReplaced && replacedBytes > MAX_BYTES_OF_REPLACED_LINES) {
      for (const call of calls) call.cookiesDropped = true
      continue
    }
    for (const call of calls.slice(named.length)) (call.cookieLines ??= []).push(lines.length)
    namesLeft -= named.length
    lines.push(line)
  }
  return lines
}

function lastByKey (cookies: readonly Cookie[]): Map<string, Cookie> {
  return new Map(cookies.map((cookie) => [cookie.key, cookie]))
}
