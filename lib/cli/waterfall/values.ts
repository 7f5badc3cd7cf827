// The code for each value in the URL of one step: a constant, a parameter, or a part of an earlier result.
import type { Rule, Slot } from '../../learn/inference/model.js'
import { useOf } from '../../learn/inference/plan.js'
import { decode, type Kind } from '../../learn/inference/template.js'
import type { Secrets } from '../secrets.js'
import type { Waterfall } from './infer.js'

/** What the steps of one statement share. */
export interface Statement extends Waterfall {
  readonly secrets: Secrets
  /** The name of each parameter, by the code of its value in the recording. */
  readonly parameters: Map<string, string>
  /** The steps that later ones read. */
  readonly sources: Set<string>
  readonly sentences: string[]
}

export interface StepValue {
  /** `isString` keeps a constant that looks like a number in quotes. */
  readonly code: (isString?: boolean) => string
  /** For a constant that is no record's id, as its URL writes it. */
  readonly text?: string
}

const RECORD_ID = /^\d+$|\d.*\d.*\d/

export const quoted = (text: string): string => `'${JSON.stringify(text).slice(1, -1).replaceAll('\'', '\\\'')}'`
export const isIdentifier = (name: string): boolean => /^[a-z_$][\w$]*$/i.test(name)

export class StepValues {
  /** The list that the step makes one call for each element of. */
  each: string | undefined
  /** Where it takes values from, in words. */
  readonly origins: string[] = []
  readonly #statement: Statement
  readonly #slots: Slot[]

  constructor (statement: Statement, { slots }: Rule) {
    this.#statement = statement
    this.#slots = [...slots]
  }

  /** For the next slot of the step's template. */
  next (kind: Kind, name: string): StepValue {
    const slot = this.#slots.shift() as Slot
    const { page, steps } = this.#statement
    const placeOf = (key: string): number => steps.findIndex(({ rule }) => rule.id === parseInt(key))
    const key = slot.from.find((one) => page.values.has(one) || placeOf(one) !== -1 || one === '=') as string
    if (placeOf(key) !== -1) {
      const code = this.#reference(placeOf(key), key.replace(/^\d+/, ''), slot, kind, name)
      return { code: () => code }
    }
    const isParameter = key !== '=' || (kind === 'segment' && RECORD_ID.test(`${slot.text}`))
    const items = page.values.get(key) ?? itemsOf(`${slot.text}`, kind)
    const code = (isString = kind.startsWith('string')): string => {
      const literals = items.map((item) => this.#literal(item, kind, name, isString))
      const literal = kind.endsWith('s') || literals.length > 1 ? `[${literals.join(', ')}]` : `${literals}`
      return isParameter ? this.#parameter(literal) : literal
    }
    return { code, text: isParameter ? undefined : slot.text }
  }

  #literal (item: string, kind: Kind, name: string, isString: boolean): string {
    const { secrets } = this.#statement
    const shown = kind === 'segment' ? secrets.hidePath(item) : secrets.hideValue(name, item)
    return !isString && (shown === `${Number(shown)}` || /^(true|false)$/.test(shown)) ? shown : quoted(shown)
  }

  #parameter (code: string): string {
    const { parameters } = this.#statement
    if (!parameters.has(code)) parameters.set(code, parameters.size === 0 ? 'id' : `id${parameters.size + 1}`)
    return parameters.get(code) as string
  }

  #reference (place: number, pointer: string, slot: Slot, kind: Kind, name: string): string {
    const { steps, sources, secrets } = this.#statement
    const source = `step${place + 1}`
    sources.add(source)
    this.origins.push(`body ${secrets.hidePath(pointer)} of ${source}`)
    const path = `${steps[place]?.sub.forEach ? '/*' : ''}/body${secrets.hidePath(pointer)}`
    const [first = '', ...inLists] = path.split('/*').map(accessors)
    const last = inLists.pop()
    const list = source + first + inLists.map((fields) => `.flatMap((item) => item${fields})`).join('')
    const use = useOf(path, slot, kind, name)
    const isArray = kind === 'numbers' || kind === 'strings'
    if (use === 'one' || use === 'each') {
      if (use === 'each') this.each = list
      const one = use === 'each' ? `item${last}` : list
      return isArray ? `[${one}]` : one
    }
    const all = last === '' ? list : `${list}.map((item) => item${last})`
    const values = slot.keepsDuplicates ? all : `unique(${all})`
    return use === 'join' && !isArray ? `${values}.join(',')` : values
  }
}

function accessors (pointer: string): string {
  const toCode = (key: string): string => isIdentifier(key) ? `.${key}` : `[${key === '0' ? key : quoted(key)}]`
  return pointer.split('/').slice(1).map(toCode).join('')
}

function itemsOf (text: string, kind: Kind): string[] {
  if (/^(number|string)/.test(kind)) return [JSON.parse(decode(text))].flat().map(String)
  return text.split(/&[^=]*=/).map(decode)
}
