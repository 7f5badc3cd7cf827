// Tells `onCall` how a call went.
import type { CallReport } from '../../types/client.js'
import { settingOf, urlOf, type Input } from './arguments.js'
import { ignore, type Call } from './call.js'
import type { ClientSettings } from './settings.js'

type Description = Pick<CallReport, 'request' | 'way' | 'reason'>

/** `describe` is asked when the call has resolved or rejected, just before its caller goes on. */
export function report (
  pending: Promise<Response>, startedAt: number, { onCall }: ClientSettings, describe: () => Description
): void {
  if (!onCall) return
  const tell = (status?: number): unknown =>
    onCall({ ...describe(), status, milliseconds: performance.now() - startedAt })
  pending.then((response) => tell(response.status), () => tell()).catch(ignore)
}

export function describeCall ({ request, way, reason, nearMiss }: Call): Description {
  return way ? { request, way, reason: nearMiss ?? reason } : { request, way: 'direct', reason: 'It was aborted' }
}

/** For a call that went direct before it had a Request. Its body is left out, because a stream can be read once. */
export function describeArguments (
  input: Input, init: RequestInit | undefined, reason: string, settings: ClientSettings
): Description {
  const [method, headers] = [settingOf('method', input, init), settingOf('headers', input, init)]
  return { request: new Request(urlOf(input, settings).href, { method, headers }), way: 'direct', reason }
}
