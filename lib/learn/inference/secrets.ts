// What must never be stored. A wrong guess here costs only a preload.
import type { UrlValue } from './template.js'

/** Anywhere in a name. "author" is none. */
const SECRET_PART = /token|secret|passw|credential|session|jwt|signature|auth(?!or(?!iz))|(api|access|[-_])key$/i
const SECRET_NAME = /^(key|code|pass|pwd|sid|sig|otp|ticket|nonce|hash)$/i
/** A long random text, or an address. */
const SECRET_VALUE = /^(?=.*\d).*[\w-]{20}|@./

/** Whether a URL has a parameter that may be a credential. Such a read is not learned at all. */
export function hasSecret (values: UrlValue[]): boolean {
  return values.some(({ kind, name }) => kind !== 'segment' && (isSecretName(name) || SECRET_VALUE.test(name)))
}

export function isSecretName (name: string): boolean {
  return SECRET_PART.test(name) || SECRET_NAME.test(name)
}

/** Such a value may still come from the page or a response, but is never kept as a constant. */
export function mayBeSecret ({ name, items }: UrlValue): boolean {
  return items.some((item) => SECRET_VALUE.test(item) || (isSecretName(name) && /\d/.test(item)))
}
