// SDKs add headers to each request by themselves, and their users cannot take them off.
import { trimValue } from '../../../shared/http/header-values.js'
import { isSameHost } from '../../../shared/http/path.js'
import type { Envelope } from '../../formats/format.js'

/** They can change a response, and no proxy vouches for them, so they reach the route. */
export const SDK_HEADERS = [
  'accept-charset', 'consistencylevel', 'client-request-id', 'sdkversion',
  'dataserviceversion', 'maxdataserviceversion', 'mindataserviceversion', 'odata-v2-strict-json-format'
]

/** They describe the client or the envelope. Unless the server allows them, they are left out. */
const INCIDENTAL = new Set([
  'user-agent', 'x-goog-api-client', 'content-id', 'content-transfer-encoding', 'mime-version',
  'sap-cancel-on-close', 'sap-contextid-accept'
])

/** A request's own headers, less those that would fail it although they change nothing. */
export function meaningfulHeaders (
  given: Record<string, string>, { headers, host, maySet }: Envelope
): Record<string, string> {
  const changesNothing = (name: string, value: string): boolean => {
    if (name === 'host') return isSameHost(value, host, 'http') || isSameHost(value, host, 'https')
    return INCIDENTAL.has(name) || value === headers[name]
  }
  const names = Object.keys(given)
  const kept = names.filter((spelt) => {
    const name = spelt.toLowerCase()
    return maySet(name) || !changesNothing(name, trimValue(String(given[spelt])))
  })
  return kept.length === names.length ? given : Object.fromEntries(kept.map((name) => [name, String(given[name])]))
}
