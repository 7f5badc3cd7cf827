// Finds where a request says `$<id>` (§11.7.3 to §11.7.6), and turns each into a reference for the engine.
// Only the id of another request makes a reference. Any other text with a "$" stays as it is.
import { invalidBatch } from '../../../shared/batch/errors.js'
import { INDEX, MAX_DEPTH, isContainer, keysOf } from '../../../shared/json/json.js'
import type { Reference, Source } from '../../../shared/batch/sub-request.js'

/** Each reference counts one, and one more for each level that it lies down in a body. */
const MAX_REFERENCE_STEPS = 20_000
/** No server takes a longer URL, and to search one could overflow the stack of a regular expression. */
const MAX_URL_LENGTH = 2 ** 20

/** Names that OData itself starts with a "$". */
const RESERVED = /^(all|batch|count|crossjoin(\(.*)?|entity|id|it|metadata|ref|root|this|value)$/s
const LEADING_ID = /^\$([^/?]*)(.*)$/s
const LINK_ANNOTATIONS = ['@odata.bind', '@bind', '@odata.id', '@id']
const CONDITIONS = ['if-match', 'if-none-match']
/** In an expression: a quoted text, or else "$", an id and a path into that request's body. */
const TEXT_OR_REFERENCE = /'[^']*'?|"[^"]*"?|(?<![\w$@./])\$([\w.~-]+)((?:\/[\p{L}\d_]+)*)(=?)/gu
const RETURN_THEIR_OWN_URL = ['GET', 'PATCH', 'PUT', 'MERGE']

type ODataPath = readonly string[]

/** A request that `$<id>` can name. */
export interface Referent {
  readonly id: string
  readonly method: string
}

/** What a name after a "$" stands for in one request, if anything. */
export type Resolve = (name: string) => Referent | undefined

/** Gathers the references of one batch, a request at a time. */
export class ReferenceFinder {
  #steps = 0
  #refs: Reference[] = []
  /** Set by `begin`. */
  #resolveAny!: Resolve

  /** Starts on the next request, and returns the list that its references go into. */
  begin (resolve: Resolve): Reference[] {
    this.#resolveAny = resolve
    this.#refs = []
    return this.#refs
  }

  /** `$1/lines` is the URL of request 1's entity, and then `/lines`. */
  inUrl (referent: Referent, suffix: string): void {
    this.#add({ target: { part: 'path' }, source: entityOf(referent), suffix })
  }

  /** Returns the URL with a placeholder for each reference in its query. */
  inQuery (url: string): string {
    const start = url.indexOf('?') + 1
    if (start === 0 || url.length > MAX_URL_LENGTH) return url
    const before = this.#refs.length
    const options = url.slice(start).split('&').map((option) => this.#inOption(option))
    return this.#refs.length === before ? url : url.slice(0, start) + options.join('&')
  }

  inHeaders (headers: Readonly<Record<string, string>>): void {
    for (const spelt of Object.keys(headers)) {
      const [name, value] = [spelt.toLowerCase(), String(headers[spelt])]
      const referent = CONDITIONS.includes(name) && value.startsWith('$') && this.#resolve(value.slice(1))
      if (!referent) continue
      const source = sourceIn(referent, ['headers', 'etag'], ['body', '@odata.etag'], ['body', '@etag'])
      this.#add({ target: { part: 'headers', name }, source })
    }
  }

  /** A body that nests too deep is refused when it is sent. */
  inBody (value: unknown, keys: string[] = []): void {
    if (typeof value === 'string') return this.#inText(value, keys)
    if (!isContainer(value) || keys.length > MAX_DEPTH) return
    for (const key of keysOf(value)) {
      keys.push(String(key))
      this.inBody(value[key], keys)
      keys.pop()
    }
  }

  #resolve (name: string): Referent | undefined {
    return RESERVED.test(name) ? undefined : this.#resolveAny(name)
  }

  #inText (text: string, keys: readonly string[]): void {
    const [, name, suffix] = LEADING_ID.exec(text) ?? []
    const referent = name !== undefined && this.#resolve(name)
    if (!referent || !holdsLink(keys)) return
    this.#add({ target: { part: 'body', keys: [...keys] }, source: entityOf(referent), suffix }, keys.length)
  }

  #inOption (option: string): string {
    const [[name, value] = ['', '']] = new URLSearchParams(option)
    if (!value.includes('$') || name === '$search') return option
    const before = this.#refs.length
    let filled = ''
    let copiedTo = 0
    for (const { 0: whole, 1: id, 2: path = '', 3: equals, index } of value.matchAll(TEXT_OR_REFERENCE)) {
      // With "=" it is the name of a nested option, as in $expand=lines($top=1).
      const referent = id !== undefined && equals === '' && this.#resolve(id)
      if (!referent) continue
      const placeholder = `$${this.#refs.length}`
      const isLiteral = name !== '$id' && (whole !== value || name.startsWith('$') || name.startsWith('@'))
      this.#add({
        target: { part: 'params', name: placeholder },
        source: name === '$id' ? entityOf(referent) : valueOf(referent, path),
        toText: isLiteral ? toLiteral : undefined
      })
      filled += `${encodeURIComponent(value.slice(copiedTo, index))}{${placeholder}}`
      copiedTo = index + whole.length
    }
    if (this.#refs.length === before) return option
    return option.slice(0, option.indexOf('=') + 1) + filled + encodeURIComponent(value.slice(copiedTo))
  }

  #add (reference: Reference, depth = 0): void {
    this.#steps += 1 + depth
    if (this.#steps > MAX_REFERENCE_STEPS) throw invalidBatch('The batch has too many "$<id>" references. Split it')
    this.#refs.push(reference)
  }
}

/** The name that a URL starts with, and the rest. `undefined` for a resource such as `$metadata`. */
export function leadingId (url: string): { name: string, suffix: string } | undefined {
  const [, name, suffix = ''] = LEADING_ID.exec(url) ?? []
  return name === undefined || RESERVED.test(name) ? undefined : { name, suffix }
}

/** A link is one URL or a list of them. Version 2 keeps it in `__metadata.uri`. */
function holdsLink (keys: readonly string[]): boolean {
  const [inner = '', outer = ''] = keys.slice(-2).reverse()
  if (outer === '__metadata') return inner === 'uri'
  const field = INDEX.test(inner) ? outer : inner
  return LINK_ANNOTATIONS.some((annotation) => field.endsWith(annotation))
}

function sourceIn ({ id }: Referent, keys: ODataPath, ...otherwise: ODataPath[]): Source {
  return { id, keys, otherwise, label: `${id}#/${keys.join('/')}` }
}

function entityOf (referent: Referent): Source {
  const ownUrl = RETURN_THEIR_OWN_URL.includes(referent.method) ? [['pathname']] : []
  return sourceIn(referent, ['headers', 'location'], ...ownUrl)
}

/** Without a path it is the value of a property that was read, which OData wraps in `value`, or else the entity. */
function valueOf (referent: Referent, path: string): Source {
  if (path !== '') return sourceIn(referent, ['body', ...path.slice(1).split('/')])
  const { keys, otherwise = [] } = entityOf(referent)
  return sourceIn(referent, ['body', 'value'], keys, ...otherwise)
}

/** A value as an expression writes it. Doubling the quotes keeps a text from ending early. */
function toLiteral (value: unknown): string | undefined {
  if (typeof value === 'string') return `'${value.replaceAll('\'', '\'\'')}'`
  return isContainer(value) ? undefined : String(value)
}
