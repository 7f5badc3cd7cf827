// Between the arguments and the Response of `fetch`, and the command's own calls and responses.
import { Readable } from 'node:stream'
import { WITHOUT_BODY } from '../../shared/http/statuses.js'
import type { ReceivedResponse, RecordedCall } from '../call.js'
import type { Incoming } from './connections.js'

/** The client gives its `fetch` a URL as text, and headers as a plain object. */
export async function toCall (
  input: unknown, { method = 'GET', headers, body }: RequestInit = {}
): Promise<RecordedCall> {
  const { pathname, search } = new URL(String(input))
  const bytes = body ? Buffer.from(await new Response(body).arrayBuffer()) : undefined
  return { method, target: pathname + search, headers: { ...headers as Record<string, string> }, body: bytes }
}

export function toResponse ({ status, headers, cookies, body }: ReceivedResponse | Incoming): Response {
  const lines = [...Object.entries(headers), ...cookies.map((line): [string, string] => ['set-cookie', line])]
  const content = (Buffer.isBuffer(body) ? body : Readable.toWeb(body)) as BodyInit
  return new Response(WITHOUT_BODY.includes(status) ? null : content, { status: Math.min(status, 599), headers: lines })
}
