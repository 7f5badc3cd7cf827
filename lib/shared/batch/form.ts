// An object body that is to be sent as `application/x-www-form-urlencoded`.
import { Refusal, quote } from './errors.js'
import { isRecord, isScalar, stringify } from '../json/json.js'
import { FORM_TYPE, essenceOf } from '../http/media-types.js'
import { contentTypeIn, type Content } from './sub-request.js'

interface FormField {
  /** The name and its `=`. */
  readonly start: string
  readonly values: string[]
}

/** Whether the body is a JSON value that has yet to be written as a form. */
export function isForm ({ body, bodyAs, headers }: Content): boolean {
  if (body === undefined || Buffer.isBuffer(body) || bodyAs === 'base64') return false
  if (bodyAs === 'auto' && typeof body === 'string') return false
  return essenceOf(contentTypeIn(headers) ?? '') === FORM_TYPE
}

/**
 * A name is repeated for each value of an array, so a form may be far longer than its JSON. `payForGrowth` hears by
 * how many bytes, before the form is built. Any other content comes back as it is.
 */
export function withFormText (content: Content, payForGrowth?: (bytes: number) => void): Content {
  if (!isForm(content)) return content
  const { body } = content
  if (!isRecord(body)) throw new Refusal('The body of a form must be a string or an object')
  const fields = Array.from(body instanceof Map ? body : Object.entries(body), toField)
    .filter(({ values }) => values.length > 0)

  let length = 0
  for (const { start, values } of fields) {
    for (const value of values) length += start.length + value.length + '&'.length
  }
  payForGrowth?.(Math.max(length - Buffer.byteLength(stringify(body)), 0))
  const text = fields.map(({ start, values }) => start + values.join(`&${start}`)).join('&')
  return { ...content, body: text, bodyAs: 'auto' }
}

function toField ([name, given]: [string, unknown]): FormField {
  const values: unknown[] = Array.isArray(given) ? given : [given]
  if (!values.every(isScalar)) {
    throw new Refusal(`The field ${quote(name)} does not fit a form. Send the body as a string`)
  }
  return { start: `${encode(name)}=`, values: values.map((value) => encode(String(value))) }
}

/** Not URLSearchParams, which builds its text character by character, at many times the text's memory. */
function encode (text: string): string {
  return encodeURIComponent(text.toWellFormed()).replaceAll('%20', '+')
}
