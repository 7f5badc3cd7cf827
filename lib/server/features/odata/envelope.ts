// What the headers and the query of an OData batch ask for, in either format.
import type { IncomingHttpHeaders } from 'node:http'
import type { OnError, Order } from '../../../../types/wire.js'
import { MultiplexError, invalidBatch, quote, type CodedError } from '../../../shared/batch/errors.js'
import { entriesOf } from '../../../shared/http/header-values.js'
import type { Envelope } from '../../formats/format.js'
import { readQuery } from '../../formats/query.js'

/** Only a 2xx is a success. */
export const SUCCESS_BELOW = 300

const VERSIONS = ['4.0', '4.01']
const CONTINUE_ON_ERROR = /^(?:odata\.)?continue-on-error\s*(?:=\s*"?(true|false)"?\s*)?(?:;|$)/i

export interface Preferences {
  readonly order: Order | undefined
  readonly onError: OnError | undefined
  /** All or nothing (§8.2.6). */
  readonly isIsolated: boolean
}

/** Throws when the batch asks for what the server cannot give. */
export function readPreferences ({ headers, query, canTransact }: Envelope): Preferences {
  checkVersions(headers)
  const { order, onError } = readQuery(query)
  return { order, onError: preferredOnError(headers) ?? onError, isIsolated: wantsIsolation(headers, canTransact) }
}

/** The newest version that the client takes (§8.2.7). */
export function replyVersion (headers: IncomingHttpHeaders): string {
  return versionOf(headers['odata-maxversion'] ?? headers['odata-version']) < 4.01 ? '4.0' : '4.01'
}

/** OData clients look for the cause in `error.message`. */
export function odataError ({ statusCode, code, message }: CodedError): string {
  return JSON.stringify({ statusCode, code, error: { code, message }, message })
}

/** Some clients put a ";" and their own name after the number. */
function versionOf (header: string | string[] | undefined): number {
  return parseFloat(String(header))
}

function checkVersions ({ 'odata-version': version, 'odata-maxversion': newest }: IncomingHttpHeaders): void {
  const spoken = `This server speaks ${VERSIONS.join(' and ')}`
  if (version !== undefined && !VERSIONS.map(Number).includes(versionOf(version))) {
    throw invalidBatch(`The OData-Version ${quote(String(version))} is unknown. ${spoken}`)
  }
  if (newest !== undefined && !(versionOf(newest) >= 4)) {
    throw invalidBatch(`The OData-MaxVersion ${quote(String(newest))} cannot be met. ${spoken}`)
  }
}

function preferredOnError ({ prefer }: IncomingHttpHeaders): OnError | undefined {
  for (const preference of entriesOf(prefer)) {
    const [named, value] = CONTINUE_ON_ERROR.exec(preference) ?? []
    if (named !== undefined) return value?.toLowerCase() === 'false' ? 'stop' : 'continue'
  }
  return undefined
}

function wantsIsolation (headers: IncomingHttpHeaders, canTransact: boolean): boolean {
  const level = headers.isolation ?? headers['odata-isolation']
  if (level === undefined) return false
  if (String(level).toLowerCase() !== 'snapshot') {
    throw invalidBatch(`The isolation ${quote(String(level))} is unknown. The only one is "snapshot"`)
  }
  if (canTransact) return true
  const message = 'Snapshot isolation needs the "transaction" option, which this server has not set. Nothing ran'
  throw new MultiplexError('ISOLATION_UNSUPPORTED', message)
}
