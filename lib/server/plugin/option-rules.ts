// What each option must be. A wrong one throws, and never becomes a default.
import type { MultiplexOptions } from '../../../types/options.js'
import { ORDERS } from '../formats/schemas.js'
import { invalidOption } from '../../shared/batch/errors.js'
import { isPinned } from '../../shared/http/header-names.js'
import { TOKEN } from '../../shared/http/header-values.js'
import { isRecord } from '../../shared/json/json.js'

/** Node fires a longer timer at once. */
export const MAX_TIMEOUT = 2 ** 31 - 1

const PATH = /^\/[^\s?#]*$/
/** An empty segment, a dot segment or a backslash. */
const UNREACHABLE = /\/\/|\/\.\.?(\/|$)|\\/

/** Fastify reads these from the same object. */
const REGISTER_OPTIONS = ['prefix', 'logLevel', 'logSerializers']
const OWN_ROUTE_OPTIONS = [
  'method', 'url', 'path', 'handler', 'bodyLimit', 'handlerTimeout',
  'validatorCompiler', 'serializerCompiler', 'attachValidation'
]
const OWN_SCHEMAS = ['body', 'querystring', 'query', 'params', 'headers', 'response']

type OptionRule = readonly [expected: string, holds: (value: unknown) => boolean]

const COUNT: OptionRule = ['a positive integer', isCount]
const FUNCTION: OptionRule = ['a function', (value) => typeof value === 'function']

const RULES: Record<keyof MultiplexOptions, OptionRule> = {
  path: ['a path that starts with "/"', isPath],
  publicPrefix: ['a plain path that starts with "/", such as "/api"', isPrefix],
  order: oneOf(...ORDERS),
  concurrency: ['a positive integer or Infinity', (value) => isCount(value) || value === Infinity],
  maxRequests: ['a positive integer or a function', (value) => isCount(value) || typeof value === 'function'],
  bodyLimit: COUNT,
  maxResponseBytes: COUNT,
  maxHeldBytes: COUNT,
  timeout: [`an integer from 1 to ${MAX_TIMEOUT}`, (value) => isCount(value) && value <= MAX_TIMEOUT],
  earlyResults: oneOf(true, false),
  allow: FUNCTION,
  allowHeaders: [
    '"*" or an array of header names, ' +
      'without the pinned host, origin, cookie, forwarded, x-forwarded-*, x-real-ip and sec-*',
    (value) => value === '*' || (isNames(value) && !value.some((name) => isPinned(name.toLowerCase())))
  ],
  denyHeaders: ['an array of header names', isNames],
  routeOptions: ['an object', isRecord],
  aroundCall: FUNCTION,
  onResult: FUNCTION,
  transaction: FUNCTION,
  dispatch: oneOf('inject', 'routing'),
  odata: ['a boolean or { path } with a path that starts with "/"', isODataOption]
}
const RULE_BY_NAME = new Map(Object.entries(RULES))
const UNKNOWN: OptionRule = [`one of the known options (${Object.keys(RULES).join(', ')})`, () => false]

export function checkOptions (options: MultiplexOptions): void {
  for (const [name, value] of Object.entries(options)) {
    if (value === undefined || REGISTER_OPTIONS.includes(name)) continue
    const [expected, holds] = RULE_BY_NAME.get(name) ?? UNKNOWN
    if (!holds(value)) throw invalidOption(name, expected, value)
  }
  refuseOwn('routeOptions', options.routeOptions, OWN_ROUTE_OPTIONS)
  refuseOwn('routeOptions.schema', options.routeOptions?.schema, OWN_SCHEMAS)
}

function refuseOwn (where: string, given: object | undefined, own: string[]): void {
  for (const [name, value] of Object.entries(given ?? {})) {
    if (own.includes(name)) throw invalidOption(`${where}.${name}`, 'left out, because the plugin sets it', value)
  }
}

function oneOf (...values: readonly unknown[]): OptionRule {
  return [`one of ${values.join(', ')}`, (value) => values.includes(value)]
}

function isCount (value: unknown): value is number {
  return Number.isSafeInteger(value) && Number(value) > 0
}

function isPath (value: unknown): value is string {
  return typeof value === 'string' && PATH.test(value)
}

/** One that no path of a call could start with is a mistake. */
function isPrefix (value: unknown): boolean {
  return isPath(value) && !UNREACHABLE.test(value)
}

function isNames (value: unknown): value is string[] {
  // A "*" in a name would read as a wildcard.
  const isName = (name: unknown): boolean => typeof name === 'string' && TOKEN.test(name) && !name.includes('*')
  return Array.isArray(value) && value.every(isName)
}

function isODataOption (value: unknown): boolean {
  if (!isRecord(value)) return typeof value === 'boolean'
  const { path, ...others } = value
  return Object.keys(others).length === 0 && (path === undefined || isPath(path))
}
