import type { OutgoingHttpHeaders } from 'node:http'
import { HOP_BY_HOP, trimValue } from '../model/header-values.js'
import { NONE } from '../model/sub-request.js'
import type { Call } from './call.js'

const NOT_IN_RESULTS = new Set([...HOP_BY_HOP, 'date'])
/** About the size of the error that would take the result's place, so refusing less would save nothing. */
const FREE_HEADER_BYTES = 256
const PATH_ATTRIBUTE = /;\s*path=\//i

export interface ResponseHead {
  readonly status: number
  readonly headers: Record<string, string>
  readonly cookies: readonly string[]
  /** The declared length of the body; NaN when there is none. */
  readonly length: number
  /** What the headers and cookies take of `maxResponseBytes`. */
  readonly cost: number
}

/** Sorts a response's headers into what its result shows and what it must not. */
export function readHead (status: number, given: OutgoingHttpHeaders, call: Call): ResponseHead {
  const headers: Record<string, string> = {}
  let cookies: readonly string[] = NONE
  let length = NaN
  let bytes = 0
  for (const key in given) {
    const name = key.toLowerCase()
    const value = given[key]
    if (name === 'content-length' && call.method !== 'HEAD') {
      length = Number(value)
    } else if (name === 'set-cookie') {
      cookies = [value].flat().map(String)
    } else if (!NOT_IN_RESULTS.has(name)) {
      const text = trimValue(Array.isArray(value) ? value.join(', ') : String(value))
      headers[name] = text
      bytes += name.length + text.length
    }
  }
  // A cookie without a path is given the call's, which the client chose.
  for (const line of cookies) bytes += line.length + (PATH_ATTRIBUTE.test(line) ? 0 : call.target.length)
  return { status, headers, cookies, length, cost: Math.max(bytes - FREE_HEADER_BYTES, 0) }
}
