// Keeps credentials out of all that is printed. No list of names can know them all, so of a value that differs it
// shows one word, and only if that is a plain word or a number.
import { isCredential } from '../shared/http/header-names.js'
import type { ReceivedResponse, RecordedCall } from './call.js'

const HIDDEN = '[hidden]'
/** Shorter values, such as a cookie's "1" or "en", would blot out half of any text. */
const MIN_LENGTH = 4

const SECRET_NAME =
  /auth(?!or)|authoriz|token|secret|passw|pwd|cookie|session|credential|sig(\b|nat)|[cx]srf|jwt|key\b/i
const WORD = /[\p{L}\p{N}]+/gu
const PLAIN_WORD = /^(\p{Lu}?\p{Ll}{1,11}(\p{Lu}\p{Ll}{2,11})?|\d{1,20})$/u
/** In a path, ids are needed to tell calls apart, so only what is long enough for a token is cut. */
const LONG_WORD = /(?=[\w-]{16})(?=[\w-]*\d)([\w-]{3})[\w-]+/g
/** They could steer a terminal. */
const CONTROL_CHARACTERS = /\p{Cc}/gu

type SecretValues = Record<'direct' | 'batched', string | undefined>

export class Secrets {
  readonly #values = new Set<string>()

  /** Notes each value whole, and the part that follows a scheme such as "Bearer" or a cookie's name. */
  noteValues (values: readonly string[]): void {
    for (const value of values) {
      const parts = value.split(';').map((pair) => pair.trim().replace(/^[^ =]*[ =](?=[^=])/, ''))
      const basic = /^basic /i.test(value) ? Buffer.from(value.slice('basic '.length), 'base64').toString() : ''
      for (const secret of [value, ...parts, basic.slice(basic.indexOf(':') + 1)]) this.#note(secret)
    }
  }

  noteCall ({ headers, target }: RecordedCall): void {
    const named = [...Object.entries(headers), ...new URL(target, 'http://host').searchParams]
    this.noteValues(named.filter(([name]) => isCredential(name) || SECRET_NAME.test(name)).map(([, value]) => value))
  }

  noteResponse ({ cookies }: ReceivedResponse): void {
    this.noteValues(cookies.map((line) => String(line.split(';')[0])))
  }

  /** Hides the values that are known. */
  hide (text: string): string {
    let shown = text
    // The longest first, so that no piece of it is left over.
    for (const secret of [...this.#values].sort((a, b) => b.length - a.length)) shown = shown.replaceAll(secret, HIDDEN)
    return shown.replace(CONTROL_CHARACTERS, ' ')
  }

  hidePath (path: string): string {
    return this.hide(path).replace(LONG_WORD, '$1…')
  }

  /** A path with its query. */
  hideTarget (target: string): string {
    const [path = '', ...query] = target.split('?')
    const pairs = query.join('?').split('&').map((pair) =>
      pair.replace(/^([^=]*=)?(.*)/s, (_all, name = '', value) => this.hidePath(name) + this.hideValue(name, value)))
    return this.hidePath(path) + (query.length > 0 ? `?${pairs.join('&')}` : '')
  }

  /** A value in a query. */
  hideValue (name: string, value: string): string {
    const words = this.hide(value).replace(/%[\da-f]{2}/gi, ' ').match(WORD) ?? []
    return !SECRET_NAME.test(name) && words.every((word) => PLAIN_WORD.test(word)) ? this.hide(value) : HIDDEN
  }

  label ({ method, target }: RecordedCall): string {
    return `${method} ${this.hideTarget(target)}`
  }

  /** Two values from a place in a response, each cut down to the word in which they part. */
  show (
    { where, isPlain, ...values }: SecretValues & { where: string, isPlain?: boolean }
  ): Record<keyof SecretValues, string> {
    const [direct = '', batched = ''] = [values.direct, values.batched].map((value) => this.hide(value ?? ''))
    let shared = 0
    while (shared < direct.length && direct[shared] === batched[shared]) shared++
    const isSecret = SECRET_NAME.test(where.replace(/^cookie .*/, ''))
    const cut = (text: string, given: string | undefined): string => {
      if (given === undefined) return '(nothing)'
      if (isSecret) return HIDDEN
      return isPlain === true ? text : wordAt(text, shared)
    }
    return { direct: cut(direct, values.direct), batched: cut(batched, values.batched) }
  }

  /** A response may echo it encoded, or decoded. */
  #note (secret: string): void {
    const decoded = String(new URLSearchParams(`a=${secret.replaceAll('&', '%26')}`).get('a'))
    const forms = [secret, decoded, encodeURIComponent(secret.toWellFormed()), JSON.stringify(secret).slice(1, -1)]
    for (const form of forms.filter(({ length }) => length >= MIN_LENGTH)) this.#values.add(form)
  }
}

function wordAt (text: string, place: number): string {
  const words = [...text.matchAll(WORD)]
  const found = words.find(({ index, 0: word }) => index + word.length > place) ?? words.at(-1)
  if (found === undefined) return text.slice(0, MIN_LENGTH)
  const [word] = found
  const [before, after] = [text.slice(0, found.index), text.slice(found.index + word.length)]
  // A password may have spaces, and a token dots or dashes.
  const isInSecret = SECRET_NAME.test(before.slice(-200)) || /\w[.+/_-]$/.test(before) || /^[.+/_-]\w/.test(after)
  const shown = PLAIN_WORD.test(word) && !isInSecret && !before.endsWith('[') ? word : HIDDEN
  const rest = (part: string): string => /^"?$/.test(part) ? part : '…'
  return rest(before) + shown + rest(after)
}
