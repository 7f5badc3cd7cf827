// Draws batches that ask for far more work than they are long, in all three formats. A seed always gives the same.
import { Random } from '../shared/random.js'
import { times } from './checks.js'

export interface Limits { maxRequests: number, bodyLimit: number }

export interface Generated {
  /** What it is made of, in a few words. */
  readonly shape: string
  readonly path: string
  readonly headers: Record<string, string>
  readonly body: string
}

/** Bodies stay text, because parsing them is the very cost that is looked for. */
interface Item {
  fields: { path: string } & Record<string, unknown>
  body?: string
}

type Maker = (random: Random, bytes: number, n: number) => Item

const FRAMES = 'application/vnd.multiplex.frames'
const ACCEPTS = ['*/*', 'application/x-ndjson', `${FRAMES};cookies=tagged`, `${FRAMES};early=true`] as const
const FROM_A_PAGE = { origin: 'https://page.test', 'sec-fetch-site': 'same-site', cookie: 'a=1; '.repeat(600) }
const DOCUMENTS = ['text', 'wide', 'deep', 'numbers', 'objects', 'lists', 'few', 'huge'] as const
const POINTERS = ['', '/0', '/*', '/*/*', '/*/*/*/a', '/*/999', '/text', '/k79999', '/a'.repeat(150)] as const

const fill = (text: string, bytes: number): string => text.repeat(Math.max(bytes / text.length, 1))
const fillWith = (make: (n: number) => string, bytes: number): string[] =>
  times(Math.max(Math.floor(bytes / (make(99_999).length + 1)), 1), make)
const objectOf = (make: (n: number) => [string, unknown], bytes: number): object =>
  Object.fromEntries(times(Math.max(Math.floor(bytes / JSON.stringify(make(99_999)).length), 1), make))
const post = (fields: object, body?: string): Item => ({ fields: { method: 'POST', path: '/ok', ...fields }, body })
const source = (random: Random): string => `source#/body${random.pick(...POINTERS)}`

const MAKERS: Record<string, Maker> = {
  'odd keys': (random, bytes) => {
    const item = random.pick((_n: number) => '{"999":1}', () => '{}', () => '[]', () => '1e400', (n) => `{"k${n}":0}`)
    return post({}, `[${fillWith(item, bytes).join()}]`)
  },
  depth: (random, bytes) => {
    const levels = random.pick(250, Math.floor(bytes / 10))
    return post({}, `${'{"999":'.repeat(levels)}9007199254740993${'}'.repeat(levels)}`)
  },
  width: (_random, bytes) => post({}, `{${fillWith((n) => `"${7 * n}":0`, bytes).join()}}`),
  'long names': (random, bytes) => {
    const name = fill(random.pick('a', 'é', '{x}', '/..'), random.pick(30, 1900, bytes / 2))
    return post({ [random.pick('method', 'path', 'atomicityGroup', 'forEach', name)]: name })
  },
  'a long query': (random, bytes) =>
    post({ queryParams: { [fill('é', random.pick(1, 4000))]: times(bytes / 3, () => 1) } }),
  'a form': (random, bytes) => post({
    headers: { 'content-type': 'application/x-www-form-urlencoded' },
    body: random.pick(
      () => ({ [fill('é', random.pick(1, 15, 4000))]: times(bytes / 3, () => 1) }),
      () => ({ a: times(bytes / 4, (n) => n % 100) }),
      () => ({ a: fill(random.pick('é', ' ', '"'), bytes / 2) }),
      () => objectOf((n) => [`é${n}`, ' '], bytes)
    )()
  }),
  'many headers': (_random, bytes) => post({ headers: objectOf((n) => [`x-b3-${n}`, ''], bytes) }),
  'many references': (random, bytes) => {
    const [from, size] = [source(random), Math.min(bytes, random.pick(100, 5000, 200_000))]
    return post({ refs: objectOf((n) => [`/body/${n}/999`, random.below(2) === 0 ? from : `source#/body/${n}`], size) })
  },
  'a long pointer': (random, bytes) => {
    const keys = fill(random.pick('/999', '/*'), Math.min(bytes / 2, random.pick(900, 80_000)))
    const [target, from] = random.pick([`/body${keys}`, 'source#/statusCode'], ['/body', `source#/body${keys}`])
    return post({ refs: { [String(target)]: from } })
  },
  'path parameters': (random, bytes) =>
    ({ fields: { path: fill('/{p}', bytes), refs: { '/params/p': source(random) } } }),
  'lists in a URL': (random, bytes) => {
    const join = fill('é', random.pick(1, 100))
    const options = random.pick<object>({ unique: true }, { join }, { as: 'json' }, { unique: true, join, as: 'json' })
    const target = random.pick('/params/p', '/queryParams/a', '/queryParams/a/0/999', '/headers/accept', '/body/a')
    const queryParams = { a: `[${fill('{},', Math.min(bytes, random.pick(3, 60_000)))}0]` }
    const refs = { [target]: source(random) }
    const path = `/ok${fill('/{p}', random.pick(4, 400))}`
    return post({ path, queryParams, refs, refOptions: { [target]: options } })
  },
  lists: (random, bytes, n) => ({
    fields: {
      id: `each${n}`,
      forEach: n > 0 && random.below(2) === 0
        ? `each${n - 1}#/results${random.pick('', '', '/*/body/*')}`
        : source(random),
      distinct: random.below(2) === 0,
      path: random.pick('/ok', '/document/objects', `/ok/${fill('a', Math.min(bytes, 9000))}`),
      refs: { '/queryParams/a': random.pick('#', '#/0', '#/*', '#/body/*', 'source#/statusCode') }
    }
  }),
  groups: (random, bytes, n) => n % 2 === 0
    ? post({ id: `member${n}`, atomicityGroup: `group${n}` })
    : post({ dependsOn: fillWith(() => `group${n - 1}`, Math.min(bytes, random.pick(10, 5000))) }),
  'large responses': (random) => {
    const document = `/document/${random.pick(...DOCUMENTS)}`
    const path = random.pick(document, '/rows', '/escapes', '/bytes', '/endless', '/headers')
    return { fields: { path, method: random.pick('GET', 'GET', 'POST') } }
  },
  'large responses and a slow call': (_random, _bytes, n) => ({ fields: { path: n === 0 ? '/slow' : '/escapes' } }),
  cookies: (random, bytes) => {
    const query = random.pick('count=1&size=1', 'count=200&size=1', 'count=100&size=4000')
    return { fields: { path: `/cookies/${fill('x', Math.min(bytes, random.pick(1, 1000, 10_000)))}/x?${query}` } }
  }
}

export function generate (seed: number, { maxRequests, bodyLimit }: Limits): Generated {
  const random = new Random(seed)
  const kinds = [...new Set(times(random.pick(1, 1, 2), () => random.pick(...Object.keys(MAKERS) as [string])))]
  const count = random.pick(1, 3, 16, Math.floor((maxRequests - 1) / kinds.length))
  const bytes = Math.max(random.pick(0.01, 0.3, 0.9) * bodyLimit / count / kinds.length - 100, 20)
  const from = random.pick(`/document/${random.pick(...DOCUMENTS)}`, `/list/${random.pick(1, 30, maxRequests - 2)}`)
  const items: Item[] = [{ fields: { id: 'source', path: from } }]
  for (const kind of kinds) {
    // Either all alike, or each drawn by itself.
    const [own, areAlike] = [random.below(1e9), random.below(2) === 0]
    items.push(...times(count, (n) => MAKERS[kind]?.(new Random(areAlike ? own : own + n), bytes, n) as Item))
  }

  const format = random.pick('JSON', 'JSON', 'JSON', 'OData JSON', 'OData multipart')
  const many = random.pick(0, 0, 900)
  const headers: Record<string, string> = {
    accept: random.pick(...ACCEPTS),
    'content-type': format === 'OData multipart' ? 'multipart/mixed; boundary=b' : 'application/json',
    ...random.pick<object>({}, FROM_A_PAGE),
    ...format !== 'JSON' && random.below(3) === 0 && { isolation: 'snapshot' },
    ...Object.fromEntries(times(many, (n) => [`x${n}`, '1']))
  }
  const order = random.pick('parallel', 'parallel', 'sequential', 'writes-before-reads')
  const about = [`${count} × ${kinds.join(' and ')}`, `after ${from}`, format, order]
  return {
    shape: [...about, ...'origin' in headers ? ['CORS'] : [], ...many > 0 ? [`${many} headers`] : []].join(', '),
    path: `${format === 'JSON' ? '/multiplex' : '/$batch'}?order=${order}`,
    headers,
    body: { JSON: asJson, 'OData JSON': asOData, 'OData multipart': asMultipart }[format](items)
  }
}

function withBody (fields: object, body: string | undefined): string {
  const json = JSON.stringify(fields)
  return body === undefined ? json : `${json.slice(0, -1)},"body":${body}}`
}

function asJson (items: Item[]): string {
  return `[${items.map(({ fields, body }) => withBody(fields, body)).join()}]`
}

/** OData has references of its own, in a URL's query. */
function toRequest ({ fields }: Item, n: number): Record<string, unknown> {
  const { id = `${n}`, method = 'GET', path, headers, dependsOn, atomicityGroup, refs } = fields
  const options = Object.values(refs ?? {}).map((from) => `a=${String(from).replace('source#/body', '$$source')}`)
  return { id, method, url: refs ? `${path}?${options.join('&')}` : path, headers, dependsOn, atomicityGroup }
}

function asOData (items: Item[]): string {
  return `{"requests":[${items.map((item, n) => withBody(toRequest(item, n), item.body)).join()}]}`
}

function asMultipart (items: Item[]): string {
  const parts = items.map((item, n) => {
    const { id, method, url, headers } = toRequest(item, n)
    const lines = ['content-type:application/json', ...Object.entries(Object(headers)).map((pair) => pair.join(':'))]
    const body = item.body === undefined ? '' : `{"a@odata.bind":"$source","b":${item.body}}`
    return ['--b', 'content-type: application/http', `content-id: ${id}`, '', `${method} ${url}`, ...lines, '', body]
  })
  return [...parts.flat(), '--b--'].join('\r\n')
}
