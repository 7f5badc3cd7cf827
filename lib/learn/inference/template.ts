// Splits a URL into a template and its values, and writes values back.
import { attempt } from '../../shared/preload/attempt.js'

/**
 * - `segment`: in the path;
 * - `param`: a whole query parameter, which may be repeated;
 * - `part`: the rest of one such as `id=eq.7`;
 * - the others: a leaf of JSON in the query.
 */
export type Kind = 'segment' | 'param' | 'part' | 'number' | 'string' | 'numbers' | 'strings'

export interface UrlValue {
  readonly kind: Kind
  /** Its parameter or JSON key, or the segment before it. */
  readonly name: string
  readonly items: string[]
  /** As the URL writes it. */
  readonly text: string
}

/** Finds each slot of a template. Before it comes the `name=` of a parameter that it fills. */
export const SLOT = /([^?&=/]*=|)\{(\w+)\}/g
/**
 * Around a value: `eq.7` and `in.(7,3)` of PostgREST, `People('7')` and `Id eq 7` of OData, `id||$in||7,3` of NestJS,
 * and `7.json`. They are stored, so what stands before `eq` must hold no other value.
 */
const AFFIXES = /^(eq\.|in\.\(|\w+\('?|[a-z/_ ]+ eq '?|\w+\|\|\$\w+\|\||)(.*?)('?\)|'|\.json|)$/is
/** Takes the place of a leaf while JSON is written. */
const MARK = '\0'

const encode = encodeURIComponent

export function decode (text: string): string {
  return attempt(() => decodeURIComponent(text)) ?? text
}

export function splitUrl (url: string): { template: string, values: UrlValue[] } {
  const [path = '', query] = url.split(/\?(.*)/s)
  const values: UrlValue[] = []
  const slot = (kind: Kind, name: string, items: string[], text = write(kind, name, items)): string => {
    values.push({ kind, name, items, text })
    return `{${kind}}`
  }

  const segments = path.split('/').map((segment, place, all) => {
    const [, before, text = '', after] = AFFIXES.exec(segment) as string[]
    return text === '' ? segment : before + slot('segment', `${all[place - 1]}`, [decode(text)], text) + after
  })

  function splitParameter (name: string, items: string[]): string {
    const [text = ''] = items
    if (items.length > 1) return slot('param', name, items)
    const json: unknown = attempt(() => JSON.parse(text))
    if (typeof json === 'object' && JSON.stringify(json) === text) return splitJson(name, json)
    const [, before = '', rest = '', after = ''] = AFFIXES.exec(text) as string[]
    return before === '' ? slot('param', name, items) : encode(before) + slot('part', name, [rest]) + encode(after)
  }

  function splitJson (name: string, json: unknown): string {
    const slots: string[] = []
    const marked = JSON.stringify(json, (key, leaf: unknown) => {
      const items: unknown[] = Array.isArray(leaf) ? leaf : [leaf]
      const type = ['number', 'string'].find((type) => items.every((item) => `${typeof item}` === type))
      if (type === undefined) return leaf
      slots.push(slot((items === leaf ? `${type}s` : type) as Kind, key || name, items.map(String)))
      return MARK
    })
    return encode(marked).replaceAll(encode(JSON.stringify(MARK)), () => `${slots.shift()}`)
  }

  const parameters = new URLSearchParams(query)
  const pairs = [...new Set(parameters.keys())]
    .map((name) => `${encode(name)}=${splitParameter(name, parameters.getAll(name))}`)
  return { template: segments.join('/') + (pairs.length > 0 ? `?${pairs.join('&')}` : ''), values }
}

/** Whatever `items` hold, they cannot add a parameter or a JSON key. */
export function write (kind: Kind, name: string, items: string[]): string {
  if (!/^(number|string)/.test(kind)) return items.map(encode).join(kind === 'param' ? `&${encode(name)}=` : ',')
  const typed = kind.startsWith('number') ? items.map(Number) : items
  return encode(JSON.stringify(kind.endsWith('s') ? typed : typed[0]))
}
