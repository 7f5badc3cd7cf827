// From the rules of a screen to the sub-requests of its preload.
import type { ListSource, MultiplexSubRequest, RefOptions } from '../../../types/wire.js'
import { MAX_MISSES, type Rule, type Slot } from './model.js'
import type { PageUrl } from './page.js'
import { SLOT, decode, write, type Kind } from './template.js'

/** The default of the server's `maxRequests`. */
const MAX_STEPS = 100
const REPEATED = '{repeated}'
/** Names of parameters that take a list, for a list that has only been seen with one value. */
const PLURAL = /^id$|s$|%5D$/

export interface PlannedStep {
  readonly rule: Rule
  readonly sub: MultiplexSubRequest
}

export interface Occasion {
  readonly page: PageUrl
  readonly group: number
  readonly isNavigation: boolean
  readonly mayPreload: (sub: MultiplexSubRequest) => boolean
}

/** Empty for a screen without a waterfall, whose calls the client batches by itself. */
export function planFor (rules: Rule[], { page, group, isNavigation, mayPreload }: Occasion): PlannedStep[] {
  const steps: PlannedStep[] = []
  for (const rule of rules) {
    const isDue = Math.max(rule.misses, isNavigation ? rule.navigationMisses : 0) < MAX_MISSES && rule.group === group
    const sub = isDue && steps.length < MAX_STEPS ? toSubRequest(rule, page, steps) : undefined
    if (sub && mayPreload(sub)) steps.push({ rule, sub })
  }
  return steps.some(({ rule }) => rule.isLate) ? steps : []
}

/** What a page does with the value or the list at `source`. */
export function useOf (source: string, slot: Slot, kind: Kind, name: string): NonNullable<Slot['list']> | 'one' {
  const guess = kind.endsWith('s') ? 'join' : kind === 'param' && PLURAL.test(name) ? 'repeat' : 'each'
  return source.includes('*') ? slot.list ?? guess : 'one'
}

/** `undefined` when one of its values cannot be found. */
function toSubRequest (rule: Rule, page: PageUrl, earlier: PlannedStep[]): MultiplexSubRequest | undefined {
  const { template, headers, slots } = rule
  const refs: Record<string, string> = {}
  let refOptions: Record<string, RefOptions> | undefined
  let forEach: string | undefined

  /** Gives the text that takes the place of the slot. */
  function refer (source: string, slot: Slot, kind: Kind, name: string, place: number): string | undefined {
    const isArray = kind === 'numbers' || kind === 'strings'
    const use = useOf(source, slot, kind, name)
    const isWholeList = use === 'join' || use === 'repeat'
    const target = use === 'repeat' ? `/queryParams/${decode(name).replaceAll('/', '~1')}` : `/params/${place}`
    refs[target] = source
    if (use === 'each') {
      const [, list = '', field] = /(.*)\/\*(.*)/.exec(source) as string[]
      const elements = list.includes('*') ? `${list}/*` : list
      // A call goes over one list. Another that has never had a second element is taken for a search by name.
      if ((forEach ??= elements) !== elements) {
        return slot.list ? undefined : refer(source.replaceAll('*', '0'), slot, kind, name, place)
      }
      refs[target] = `#${field}`
    }

    const options: RefOptions = {}
    if (isWholeList && !slot.keepsDuplicates) options.unique = true
    // Joining also turns one number into a string.
    if (isWholeList ? use === 'join' && !isArray : kind.startsWith('string')) options.join = ','
    if (/^(number|string)/.test(kind)) options.as = 'json'
    if (Object.keys(options).length > 0) refOptions = { ...refOptions, [target]: options }
    if (use === 'repeat') return REPEATED
    return isArray && !isWholeList ? `%5B{${place}}%5D` : `{${place}}`
  }

  function fill (slot: Slot, kind: Kind, name: string, place: number): string | undefined {
    const sourceOf = (key: string): PlannedStep | undefined => earlier.find((step) => step.rule.id === parseInt(key))
    const key = slot.from.find((one) => page.values.has(one) || sourceOf(one) || one === '=') ?? '='
    const [items, source] = [page.values.get(key), sourceOf(key)?.sub]
    if (items) return write(kind, decode(name), items)
    if (!source) return slot.text
    const pointer = `${source.id}#/${source.forEach ? 'results/*/' : ''}body${key.replace(/^\d+/, '')}`
    return refer(pointer, slot, kind, name, place)
  }

  const found = Array.from(template.matchAll(SLOT), ([, name = '', kind], place) =>
    ({ slot: slots[place] as Slot, kind: kind as Kind, name: name.slice(0, -1), place }))
  const texts: Array<string | undefined> = []
  // Slots that have been seen with several values come first, so that it is their list.
  found.sort((one, other) => Number(!one.slot.list) - Number(!other.slot.list))
  for (const { slot, kind, name, place } of found) texts[place] = fill(slot, kind, name, place)
  if (texts.includes(undefined)) return undefined
  const url = template.replace(SLOT, (_, name) => name + texts.shift())
  const sub = { id: `${earlier.length}`, method: 'GET', ...withRepeatedApart(url), headers, refs, refOptions } as
    MultiplexSubRequest
  // One record that is missing must not fail the calls that follow from all the others.
  return forEach ? { ...sub, forEach: forEach as ListSource, distinct: true, okStatus: [404] } : sub
}

/** A reference can repeat a parameter only in `queryParams`. The constants after it follow, to keep their order. */
function withRepeatedApart (url: string): Pick<MultiplexSubRequest, 'path' | 'queryParams'> {
  const [path, query = ''] = url.split('?')
  const queryParams: Record<string, string[]> = {}
  let isAfter = false
  const kept = query.split('&').filter((pair) => {
    const [name = '', value = ''] = pair.split('=')
    isAfter ||= value === REPEATED
    if (!isAfter || /\{\d/.test(value)) return true
    queryParams[decode(name)] = [...queryParams[decode(name)] ?? [], decode(value)]
    return false
  })
  return { path: `${path}?${kept.join('&')}`.replace(/\?$/, ''), queryParams }
}
