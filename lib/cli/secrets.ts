// Keeps credentials out of all that is printed: those that the calls carry, and whatever looks like one in an answer.
import { isCredential } from '../model/header-names.js'
import type { Answer, Call } from './call.js'

const HIDDEN = '[hidden]'
/** Shorter values, such as a cookie's "1" or "en", would blot out half of any text. */
const MIN_LENGTH = 4
const SHOWN_LENGTH = 100
const SHOWN_BEFORE_DIFFERENCE = 30

const SECRET_WORDS = [
  'auth(?!or\\b)', 'token', 'secret', 'passw', 'pwd', 'cookie', 'session', 'credential', 'signature',
  'csrf', 'xsrf', 'jwt', 'api.?key', '\\b(?:key|sig|sid)\\b'
].join('|')
const SECRET_NAME = new RegExp(SECRET_WORDS, 'i')
/** Such a name with its value, in a query, a form or JSON. */
const NAMED_SECRET = new RegExp(`((?:${SECRET_WORDS})[\\w-]{0,40}(?:=|"\\s*:\\s*"))([^&"\\s;]+)`, 'gi')
const TOKEN_SHAPES = /\beyJ[\w-]+\.[\w.-]+|(?<=\bBearer )[\w.~+/=-]+/g
/** They could steer a terminal. */
const CONTROL_CHARACTERS = /\p{Cc}/gu

type Values = Record<'direct' | 'batched', string | undefined>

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

  noteCall ({ headers, target, body = Buffer.alloc(0) }: Call): void {
    const isSecret = ([name]: [string, string]): boolean => isCredential(name) || SECRET_NAME.test(name)
    this.noteValues(Object.entries(headers).filter(isSecret).map(([, value]) => value))
    for (const [, , value] of `${target} ${body}`.matchAll(NAMED_SECRET)) this.#note(String(value))
  }

  noteAnswer ({ headers: { 'set-cookie': lines = '' } }: Answer): void {
    for (const [, value] of lines.matchAll(/(?:^|, )[^=;, ]+=([^;]*)/g)) this.#note(String(value))
  }

  hide (text: string): string {
    let shown = text
    // The longest first, so that no piece of it is left over.
    for (const secret of [...this.#values].sort((a, b) => b.length - a.length)) shown = shown.replaceAll(secret, HIDDEN)
    return shown.replace(NAMED_SECRET, `$1${HIDDEN}`).replace(TOKEN_SHAPES, HIDDEN).replace(CONTROL_CHARACTERS, ' ')
  }

  /** Two values from a place in an answer, each cut down to where they part. They are hidden before they are cut. */
  show (where: string, values: Values): Record<keyof Values, string> {
    const hide = (value: string | undefined): string => {
      if (value === undefined) return '(nothing)'
      return SECRET_NAME.test(where) ? HIDDEN : this.hide(value)
    }
    const direct = hide(values.direct)
    const batched = hide(values.batched)
    let shared = 0
    while (shared < direct.length && direct[shared] === batched[shared]) shared++
    const start = shared < SHOWN_LENGTH ? 0 : shared - SHOWN_BEFORE_DIFFERENCE
    const end = start + SHOWN_LENGTH
    const cut = (text: string): string =>
      (start > 0 ? '…' : '') + text.slice(start, end) + (text.length > end ? '…' : '')
    return { direct: cut(direct), batched: cut(batched) }
  }

  /** An answer may echo it encoded, or decoded. */
  #note (secret: string): void {
    const decoded = String(new URLSearchParams(`a=${secret.replaceAll('&', '%26')}`).get('a'))
    const forms = [secret, decoded, encodeURIComponent(secret.toWellFormed()), JSON.stringify(secret).slice(1, -1)]
    for (const form of forms.filter(({ length }) => length >= MIN_LENGTH)) this.#values.add(form)
  }
}
