// Reads the values that references name. A source sees what the client would receive, and no more.
import { Refusal, quote } from '../model/errors.js'
import { tryParse } from '../model/json.js'
import { restoreDigits } from '../model/long-numbers.js'
import { isJsonType } from '../model/media-types.js'
import { getAt } from '../model/pointer.js'
import { textOrBytes, type Result } from '../model/result.js'
import type { Source } from '../model/sub-request.js'

export interface Found {
  readonly value: unknown
  /** Whether it comes out of a JSON document, where a string is a JSON string and not plain text. */
  readonly isJson: boolean
}

/** Each body is decoded once, however many references read it. */
const bodies = new WeakMap<Result, Found>()

/** Throws a Refusal when there is nothing at that place. */
export function readSource ({ keys: [part, ...keys], label }: Source, result: Result): Found {
  let found: Found
  if (part === 'body') found = bodyOf(result)
  else found = { value: part === 'headers' ? result.headers : String(result.status), isJson: false }

  const isOpaque = part === 'body' && !found.isJson && keys.length > 0
  const value = isOpaque ? undefined : getAt(found.value, keys)
  if (value !== undefined) return { value, isJson: found.isJson }
  const reason = isOpaque ? ', because that body is not JSON' : ''
  throw new Refusal(`The reference ${quote(label)} found nothing${reason}`, 'DEPENDENCY_FAILED')
}

function bodyOf (result: Result): Found {
  const found = bodies.get(result) ?? decode(result)
  bodies.set(result, found)
  return found
}

function decode (result: Result): Found {
  const body = textOrBytes(result)
  if (typeof body === 'string' && isJsonType(result.headers['content-type'] ?? '')) {
    const parsed = tryParse(body)
    if (parsed !== undefined) return { value: restoreDigits(parsed, body), isJson: true }
  }
  return { value: body, isJson: false }
}
