import type { OutgoingHttpHeaders } from 'node:http'
import { NOT_IN_RESULTS, trimValue } from '../../shared/http/header-values.js'
import { NONE } from '../../shared/batch/sub-request.js'

/** About the size of the error that would take the result's place, so refusing less would save nothing. */
const FREE_HEADER_BYTES = 256
const PATH_ATTRIBUTE = /;\s*path=\//i
const ABOUT_THE_BODY = ['content-type', 'content-encoding', 'content-range', 'content-disposition']
const DIGITS = /^\d+$/

interface Asked {
  readonly method: string
  readonly target: string
}

export interface ResponseHead {
  readonly status: number
  readonly headers: Record<string, string>
  readonly cookies: readonly string[]
  /** The declared length of the body; NaN when there is none. */
  readonly length: number
  /** What the headers and cookies take of `maxResponseBytes`. */
  readonly cost: number
}

/** Most heads of a batch differ from the one before only in their length. Reading those once saves 5% of the CPU. */
export class HeadReader {
  #last: { readonly head: ResponseHead, readonly count: number } | undefined

  /** Whether these are the last headers again, with a valid length. If so, Node has checked them before. */
  repeatsLast (given: OutgoingHttpHeaders): boolean {
    if (this.#last === undefined) return false
    const { head: { headers: known }, count } = this.#last
    let repeated = 0
    for (const name in given) {
      const value = given[name]
      if (typeof value !== 'string') return false
      if (name === 'content-length' ? !DIGITS.test(value) : value !== known[name]) return false
      repeated++
    }
    return repeated === count + 1
  }

  read (status: number, given: OutgoingHttpHeaders, call: Asked, isRepeat = this.repeatsLast(given)): ResponseHead {
    // Its length is one of its headers.
    if (call.method === 'HEAD') return readHead(status, given, call)
    if (this.#last !== undefined && isRepeat) {
      const { headers, cookies, cost } = this.#last.head
      return { status, headers, cookies, length: Number(given['content-length']), cost }
    }
    const head = readHead(status, given, call)
    if (head.cookies.length === 0) this.#last = { head, count: Object.keys(head.headers).length }
    return head
  }
}

/** Sorts a response's headers into what its result shows and what it must not. */
function readHead (status: number, given: OutgoingHttpHeaders, call: Asked): ResponseHead {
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

/** For a result that has another body than its response had. */
export function withoutBodyHeaders (headers: ResponseHead['headers']): ResponseHead['headers'] {
  return Object.fromEntries(Object.entries(headers).filter(([name]) => !ABOUT_THE_BODY.includes(name)))
}
