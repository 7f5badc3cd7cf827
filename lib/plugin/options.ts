import { inspect } from 'node:util'
import type { FastifyInstance } from 'fastify'
import type { MultiplexOptions, MultiplexRouteOptions } from '../../types/options.js'
import { MultiplexError } from '../model/errors.js'
import { ORDERS } from '../formats/schemas.js'
import { isCredential, isPerCall, isPinned } from '../model/header-names.js'
import { isRecord } from '../model/json.js'

/** The options, checked and with their defaults. */
export interface Settings extends Required<Omit<MultiplexOptions, 'allow' | 'transaction' | 'allowHeaders' | 'denyHeaders' | 'odata'>> {
  allow: MultiplexOptions['allow']
  transaction: MultiplexOptions['transaction']
  maySet: (header: string) => boolean
  odataPath: string | undefined
}

/** Node fires a longer timer at once. */
export const MAX_TIMEOUT = 2 ** 31 - 1

type Rule = readonly [expected: string, holds: (value: unknown) => boolean]

const isCount = (value: unknown): value is number => Number.isSafeInteger(value) && Number(value) > 0
const isPath = (value: unknown): boolean => typeof value === 'string' && /^\/[^\s?#]*$/.test(value)
const isNames = (value: unknown): value is string[] =>
  Array.isArray(value) && value.every((name) => typeof name === 'string' && /^[\w!#$%&'+.^`|~-]+$/.test(name))
const oneOf = (...values: readonly unknown[]): Rule => [`one of ${values.join(', ')}`, (value) => values.includes(value)]

const COUNT: Rule = ['a positive integer', isCount]
const FUNCTION: Rule = ['a function', (value) => typeof value === 'function']

const RULES: Record<keyof MultiplexOptions, Rule> = {
  path: ['a path that starts with "/"', isPath],
  order: oneOf(...ORDERS),
  concurrency: ['a positive integer or Infinity', (value) => isCount(value) || value === Infinity],
  maxRequests: COUNT,
  bodyLimit: COUNT,
  maxResponseBytes: COUNT,
  timeout: [`an integer from 1 to ${MAX_TIMEOUT}`, (value) => isCount(value) && value <= MAX_TIMEOUT],
  allow: FUNCTION,
  allowHeaders: [
    '"*" or an array of header names, without the pinned host, origin, cookie, forwarded, x-forwarded-*, x-real-ip and sec-*',
    (value) => value === '*' || (isNames(value) && !value.some((name) => isPinned(name.toLowerCase())))
  ],
  denyHeaders: ['an array of header names', isNames],
  routeOptions: ['an object', isRecord],
  transaction: FUNCTION,
  dispatch: oneOf('inject', 'routing'),
  odata: [
    'a boolean or { path } with a path that starts with "/"',
    (value) => typeof value === 'boolean' ||
      (isRecord(value) && Object.entries(value).every(([key, path]) => key === 'path' && (path === undefined || isPath(path))))
  ]
}

/** Fastify reads these from the same object. */
const REGISTER_OPTIONS = ['prefix', 'logLevel', 'logSerializers']
const OWN_ROUTE_OPTIONS = ['method', 'url', 'path', 'handler', 'bodyLimit', 'handlerTimeout', 'validatorCompiler', 'serializerCompiler', 'attachValidation']
const OWN_SCHEMAS = ['body', 'querystring', 'query', 'params', 'headers', 'response']

export function resolveOptions (options: MultiplexOptions, app: FastifyInstance): Settings {
  for (const [name, value] of Object.entries(options)) {
    if (value === undefined || REGISTER_OPTIONS.includes(name)) continue
    if (!Object.hasOwn(RULES, name)) throw invalid(name, `one of the known options (${Object.keys(RULES).join(', ')})`, value)
    const [expected, holds] = RULES[name as keyof MultiplexOptions]
    if (!holds(value)) throw invalid(name, expected, value)
  }

  const { path = '/multiplex', odata = false, routeOptions = {} } = options
  const odataPath = odata === false ? undefined : (odata === true ? undefined : odata.path) ?? '/$batch'
  if (odataPath === path) throw invalid('odata', 'on another path than the batch route', odata)
  checkRouteOptions(routeOptions)

  return {
    path,
    order: options.order ?? 'parallel',
    concurrency: options.concurrency ?? Infinity,
    maxRequests: options.maxRequests ?? 100,
    bodyLimit: options.bodyLimit ?? Number(app.initialConfig.bodyLimit),
    maxResponseBytes: options.maxResponseBytes ?? 16 * 1024 * 1024,
    timeout: options.timeout ?? 30_000,
    allow: options.allow,
    maySet: headerRule(options),
    routeOptions,
    transaction: options.transaction,
    dispatch: options.dispatch ?? 'inject',
    odataPath
  }
}

function checkRouteOptions (routeOptions: MultiplexRouteOptions): void {
  const refuse = (where: string, given: object, own: string[]): void => {
    for (const [name, value] of Object.entries(given)) {
      if (own.includes(name)) throw invalid(`${where}.${name}`, 'left out, because the plugin sets it', value)
    }
  }
  refuse('routeOptions', routeOptions, OWN_ROUTE_OPTIONS)
  refuse('routeOptions.schema', routeOptions.schema ?? {}, OWN_SCHEMAS)
}

function headerRule ({ allowHeaders = [], denyHeaders = [] }: MultiplexOptions): Settings['maySet'] {
  const lowerCase = (names: readonly string[]): Set<string> => new Set(names.map((name) => name.toLowerCase()))
  const denied = lowerCase(denyHeaders)
  if (allowHeaders === '*') return (name) => !denied.has(name) && !isPinned(name)
  const allowed = lowerCase(allowHeaders)
  return (name) => !denied.has(name) && (isPerCall(name) || isCredential(name) || allowed.has(name))
}

function invalid (name: string, expected: string, value: unknown): MultiplexError {
  const got = inspect(value, { depth: 1, breakLength: Infinity })
  return new MultiplexError('INVALID_OPTION', `fastify-multiplex: option "${name}" must be ${expected}; got ${got}`)
}
