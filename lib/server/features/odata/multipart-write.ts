// The response to a multipart batch (§11.7.7.5). Clients read it by fixed text, so spelling and spacing matter.
import { randomUUID } from 'node:crypto'
import { STATUS_CODES } from 'node:http'
import { MULTIPART_TYPE } from '../../../shared/http/media-types.js'
import { hasFailed, hasSucceeded } from '../../formats/outcome.js'
import type { SubRequest } from '../../../shared/batch/sub-request.js'
import type { WholeReply } from '../../formats/format.js'
import { SUCCESS_BELOW, odataError } from './envelope.js'

const CRLF = '\r\n'

export interface Member {
  readonly sub: SubRequest
  readonly contentId: string | undefined
}

/** One request, or one change set. */
export interface MimePart {
  readonly members: [Member, ...Member[]]
  readonly isChangeSet: boolean
}

/** Each boundary is random and stays secret until the response is sent, so no body can hold it. */
export function multipartReply (parts: readonly MimePart[], stopsOnError: boolean): WholeReply {
  const boundary = `batchresponse_${randomUUID()}`
  const encode = (): Buffer => {
    const encoded: Buffer[] = []
    for (const { members, isChangeSet } of parts) {
      const failed = failureAmong(members)
      if (isChangeSet && failed === undefined) encoded.push(encodeChangeSet(members))
      // A change set that has failed is answered by one error, which is not nested.
      else encoded.push(encodeResponse(failed ?? members[0]))
      // What follows never ran, and gets no response.
      if (stopsOnError && failed !== undefined && hasFailed(failed.sub, SUCCESS_BELOW) && !isRolledBack(failed)) break
    }
    return joinParts(boundary, encoded)
  }
  return { type: `${MULTIPART_TYPE}; boundary=${boundary}`, encode }
}

/** The member that is to blame, if there is one. */
function failureAmong (members: readonly Member[]): Member | undefined {
  const failed = members.filter(({ sub }) => !hasSucceeded(sub, SUCCESS_BELOW))
  return failed.find((member) => !isRolledBack(member)) ?? failed[0]
}

function isRolledBack ({ sub }: Member): boolean {
  return sub.result.error === 'FST_MULTIPLEX_ROLLED_BACK'
}

function encodeChangeSet (members: readonly Member[]): Buffer {
  // o.js looks for this prefix.
  const boundary = `changesetresponse_${randomUUID()}`
  const head = encodeHead([`Content-Type: ${MULTIPART_TYPE}; boundary=${boundary}`])
  return Buffer.concat([head, joinParts(boundary, members.map(encodeResponse))])
}

function encodeResponse ({ sub: { result }, contentId }: Member): Buffer {
  const { status, headers: { 'content-type': type, ...headers } } = result
  const body = Buffer.from(result.error === undefined ? result.body : odataError(JSON.parse(String(result.body))))
  const outer = ['Content-Type: application/http', 'Content-Transfer-Encoding: binary']
  if (contentId !== undefined) outer.push(`Content-ID: ${contentId}`)

  const inner = [`HTTP/1.1 ${status} ${STATUS_CODES[status] ?? 'Unknown'}`]
  if (type !== undefined) inner.push(`Content-Type: ${type}`)
  if (body.length > 0) inner.push(`Content-Length: ${body.length}`)
  for (const [name, value] of Object.entries(headers)) inner.push(`${name}: ${value}`)
  return Buffer.concat([encodeHead(outer), encodeHead(inner), body])
}

function encodeHead (lines: readonly string[]): Buffer {
  return Buffer.from(lines.join(CRLF) + CRLF + CRLF, 'latin1')
}

function joinParts (boundary: string, parts: readonly Buffer[]): Buffer {
  const [opening, ending] = [Buffer.from(`--${boundary}${CRLF}`), Buffer.from(CRLF)]
  return Buffer.concat([...parts.flatMap((part) => [opening, part, ending]), Buffer.from(`--${boundary}--${CRLF}`)])
}
