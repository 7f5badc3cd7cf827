// The `preload` statement for the waterfall of a page, as code to paste.
import type { PlannedStep } from '../../learn/inference/plan.js'
import { decode, type Kind } from '../../learn/inference/template.js'
import type { Secrets } from '../secrets.js'
import type { Waterfall } from './infer.js'
import { findOperation, type Operation } from './openapi.js'
import { StepValues, isIdentifier, quoted, type Statement } from './values.js'

const ONE_SLOT = /\{(\w+)\}/
const IN_JSON = /\{(?:number|string)/

type Fields = Array<[name: string, code: string]>

export function describeWaterfall (
  waterfall: Waterfall, operations: readonly Operation[], secrets: Secrets, needsOptions: boolean
): { waterfalls: string[], preload: string | null } {
  if (waterfall.steps.length === 0) return { waterfalls: [], preload: null }
  const statement: Statement = { ...waterfall, secrets, parameters: new Map(), sources: new Set(), sentences: [] }
  const lines = waterfall.steps.map((step) => stepAsCode(step, statement, operations))
    .map((code, place) => `  ${statement.sources.has(`step${place + 1}`) ? `const step${place + 1} = ` : ''}${code}`)
  const end = needsOptions ? '}, { headers, credentials }) // the same as those of your calls' : '})'
  const code = ['preload(fetch, (call) => {', ...lines, end].join('\n')
  const parameters = Array.from(statement.parameters, ([value, name]) => `${name} = ${value}`).join(', ')
  const preload = parameters === '' ? code : `const preloadScreen = (${parameters}) => ${code}\npreloadScreen()`
  return { waterfalls: statement.sentences, preload }
}

function stepAsCode ({ rule }: PlannedStep, statement: Statement, operations: readonly Operation[]): string {
  const values = new StepValues(statement, rule)
  const [pathTemplate = '', queryTemplate] = rule.template.split('?')
  const params: Fields = []
  const placeholder = (code: string, name = params.length === 0 ? 'id' : `id${params.length + 1}`): string => {
    params.push([name, code])
    return `{${name}}`
  }

  const segments = pathTemplate.split('/').map((template) =>
    ({ template, value: ONE_SLOT.test(template) ? values.next('segment', '') : undefined }))
  const operation = findOperation(operations, segments.map(({ template, value }) =>
    value === undefined ? template : value.text && template.replace(ONE_SLOT, value.text)))
  const isString = (name: string | undefined): boolean | undefined => operation?.strings.includes(name)
  let path = segments.map(({ template, value }, at) => {
    const name = /^{(.*)}$/.exec(`${operation?.path.split('/')[at]}`)?.[1]
    if (value === undefined) return template
    const isFixed = value.text !== undefined && name === undefined
    const filled = isFixed ? statement.secrets.hidePath(`${value.text}`) : placeholder(value.code(isString(name)), name)
    return template.replace(ONE_SLOT, () => filled)
  }).join('/')

  const query: Fields = []
  for (const [encodedName = '', template = ''] of queryTemplate?.split('&').map((pair) => pair.split('=')) ?? []) {
    const name = decode(encodedName)
    const next = (kind: string): string => values.next(kind as Kind, encodedName).code(isString(name) || undefined)
    if (template === '{param}') {
      query.push([name, next('param')])
    } else if (IN_JSON.test(template) || !ONE_SLOT.test(template)) {
      const toCode = (part: string, at: number): string =>
        at % 2 ? values.next(part as Kind, name).code() : decode(part)
      query.push([name, `asJson(${template.split(ONE_SLOT).map(toCode).join('')})`])
    } else {
      // Only the path can have text around a value, as in `id=eq.7`.
      path += `${path.includes('?') ? '&' : '?'}${encodedName}=`
      path += template.replace(ONE_SLOT, () => placeholder(next('part')))
    }
  }

  for (const origin of values.origins) statement.sentences.push(`GET ${path} takes a value from ${origin}`)
  const headers: Fields = Object.entries(rule.headers).map(([name, value]) => [name, quoted(value)])
  const groups = Object.entries({ params, query, headers }).filter(([, fields]) => fields.length > 0)
  const options: Fields = groups.map(([name, fields]) => [name, objectOf(fields)])
  if (values.each !== undefined) options.push(['distinct', 'true'])
  const call = `call('GET', ${quoted(path)}${options.length > 0 ? `, ${objectOf(options)}` : ''})`
  return values.each === undefined ? call : `${values.each}.map((item) => ${call})`
}

function objectOf (fields: Fields): string {
  const keyOf = (name: string): string => isIdentifier(name) ? name : quoted(name)
  return `{ ${fields.map(([name, code]) => name === code ? name : `${keyOf(name)}: ${code}`).join(', ')} }`
}
