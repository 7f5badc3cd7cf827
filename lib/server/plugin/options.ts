import { maxHeaderSize } from 'node:http'
import type { FastifyInstance, FastifyRequest } from 'fastify'
import type { MultiplexOptions } from '../../../types/options.js'
import { invalidOption } from '../../shared/batch/errors.js'
import { isCredential, isPerCall, isPinned } from '../../shared/http/header-names.js'
import { maxHeaderSizeOf } from '../dispatch/fastify.js'
import { checkOptions } from './option-rules.js'

type WithDefault =
  'path' | 'order' | 'concurrency' | 'maxRequests' | 'bodyLimit' | 'maxResponseBytes' | 'timeout' | 'routeOptions' |
  'dispatch' | 'earlyResults'

/** The options, checked and with their defaults. */
export interface Settings extends Required<Pick<MultiplexOptions, WithDefault>> {
  /** `maxRequests`, as far as it is known before a batch has passed the app's hooks. */
  requestsCeiling: number
  maxHeldBytes: number | undefined
  /** The server's own limit on the head of a request. */
  maxHeaderSize: number
  allow: MultiplexOptions['allow']
  transaction: MultiplexOptions['transaction']
  aroundCall: MultiplexOptions['aroundCall']
  onResult: MultiplexOptions['onResult']
  /** Percent-encoded and without a final slash. Empty when there is none. */
  publicPrefix: string
  /** Makes the rule for the headers that a sub-request may set, given more names to allow. */
  headerRule: (more: readonly string[]) => (header: string) => boolean
  odataPath: string | undefined
}

export function resolveOptions (options: MultiplexOptions, app: FastifyInstance): Settings {
  checkOptions(options)
  const { path = '/multiplex', routeOptions = {}, maxRequests = 100, maxResponseBytes = 16 * 1024 * 1024 } = options
  const bodyLimit = options.bodyLimit ?? Number(app.initialConfig.bodyLimit)
  const odataPath = odataPathOf(options)
  if (odataPath === path) throw invalidOption('odata', 'on another path than the batch route', options.odata)

  return {
    path,
    order: options.order ?? 'parallel',
    concurrency: options.concurrency ?? Infinity,
    maxRequests,
    requestsCeiling: typeof maxRequests === 'number' ? maxRequests : Infinity,
    bodyLimit,
    maxResponseBytes,
    maxHeldBytes: options.maxHeldBytes,
    maxHeaderSize: maxHeaderSizeOf(app.server) ?? maxHeaderSize,
    timeout: options.timeout ?? 30_000,
    allow: options.allow,
    aroundCall: options.aroundCall,
    onResult: options.onResult,
    publicPrefix: new URL(options.publicPrefix ?? '/', 'http://host').pathname.replace(/\/$/, ''),
    headerRule: (more) => headerRule(options, more),
    routeOptions,
    transaction: options.transaction,
    dispatch: options.dispatch ?? 'inject',
    earlyResults: options.earlyResults ?? true,
    odataPath
  }
}

/** Ask it once for a batch, after the app's hooks. */
export function maxRequestsFor ({ maxRequests }: Settings, request: FastifyRequest): number {
  const limit = typeof maxRequests === 'number' ? maxRequests : maxRequests(request)
  if (Number.isSafeInteger(limit) && limit >= 0) return limit
  throw invalidOption('maxRequests', 'a function that returns a whole number, 0 or more', limit)
}

function odataPathOf ({ odata = false }: MultiplexOptions): string | undefined {
  if (odata === false) return undefined
  return odata === true || odata.path === undefined ? '/$batch' : odata.path
}

function headerRule (options: MultiplexOptions, more: readonly string[]): (header: string) => boolean {
  const { allowHeaders = [], denyHeaders = [] } = options
  const lowerCase = (names: readonly string[]): Set<string> => new Set(names.map((name) => name.toLowerCase()))
  const denied = lowerCase(denyHeaders)
  if (allowHeaders === '*') return (name) => !denied.has(name) && !isPinned(name)
  const allowed = lowerCase([...allowHeaders, ...more])
  return (name) => !denied.has(name) && (isPerCall(name) || isCredential(name) || allowed.has(name))
}
