// From the user's file to the calls that the client would batch.
import { isUtf8 } from 'node:buffer'
import { readFile } from 'node:fs/promises'
import { NOT_IN_VALUES, TOKEN, TRANSPORT } from '../../shared/http/header-values.js'
import { isPerCall } from '../../shared/http/header-names.js'
import { isRecord, tryParse } from '../../shared/json/json.js'
import { LARGE_BODY_BYTES } from '../../shared/http/limits.js'
import { restoreDigits } from '../../shared/json/long-numbers.js'
import { isWrite } from '../../shared/http/methods.js'
import type { CommandSettings } from '../arguments.js'
import type { RecordedCall } from '../call.js'
import { Problem } from '../problem.js'
import type { InputEntry, Wanted } from './entry.js'
import { readHar } from './har.js'
import { placeOfError } from './json-error.js'
import { readList } from './list.js'
import { readWire } from './wire.js'

/** They belong to the connection that was recorded, not to the call. */
const NOT_REPLAYED = new Set([...TRANSPORT, 'host', 'priority', 'alt-used'])

/** `leftOut` counts the other entries by their reason. */
export async function readCalls (
  settings: CommandSettings
): Promise<{ calls: RecordedCall[], leftOut: Record<string, number> }> {
  const calls: RecordedCall[] = []
  const leftOut: Record<string, number> = {}
  const entries = entriesIn(await readText(settings.file), settings)
  for (const entry of entries) {
    const found = 'leftOut' in entry ? entry.leftOut : toCall(entry, settings)
    if (typeof found === 'string') leftOut[found] = (leftOut[found] ?? 0) + 1
    else calls.push(found)
  }
  if (calls.length > 0) return { calls: calls.sort((one, other) => startOf(one) - startOf(other)), leftOut }
  const reasons = Object.entries(leftOut).map(([reason, count]) => `${count} ${reason}`).join('; ')
  const origins = new Set(entries.flatMap((entry) => 'url' in entry ? entry.url.origin : []))
  origins.delete(settings.from)
  const hint = origins.size > 0 ? `. For calls to ${[...origins].slice(0, 5).join(' or ')}, name that with --from` : ''
  throw new Problem(`The file has no call to batch at ${settings.from}${reasons && `. Left out: ${reasons}`}${hint}`)
}

function startOf ({ recorded }: RecordedCall): number {
  return recorded?.start ?? 0
}

async function readText (file: string): Promise<string> {
  const bytes = await readFile(file).catch((error: NodeJS.ErrnoException) => {
    throw new Problem(`The file ${JSON.stringify(file)} cannot be read (${error.code})`)
  })
  const text = decode(bytes)
  if (text !== undefined && !text.includes('\0')) return text.replace(/^\ufeff/, '')
  throw new Problem('The file is not text in UTF-8 or UTF-16. Save it as UTF-8')
}

/** UTF-16 shows in its byte-order mark, or in the zero that pads the first character. */
function decode (bytes: Buffer): string | undefined {
  const [first, second] = bytes
  if (bytes.length % 2 === 0) {
    if ((first === 0xff && second === 0xfe) || second === 0) return bytes.toString('utf16le')
    if ((first === 0xfe && second === 0xff) || first === 0) return bytes.swap16().toString('utf16le')
  }
  return isUtf8(bytes) ? bytes.toString() : undefined
}

function entriesIn (text: string, { from, headers }: CommandSettings): InputEntry[] {
  if (!/^\s*[{[]/.test(text)) return readList(text, from, headers)
  const value = tryParse(text)
  if (value === undefined) {
    throw new Problem(`The file starts like JSON, but is not valid JSON at ${placeOfError(text)}`)
  }
  if (isRecord(value) && 'log' in value) return readHar(value.log, headers)
  // PowerShell writes a list of one as that one.
  return readWire([restoreDigits(value, text)].flat(), from, headers)
}

/** The call, or the reason to leave it out. */
function toCall (
  { method, url, headers: given, body, recorded }: Wanted, settings: CommandSettings
): RecordedCall | string {
  const lines = Object.entries(given).filter(([name]) => !NOT_REPLAYED.has(name) && !name.startsWith(':'))
  const headers = Object.fromEntries(lines)
  // A page that came from the recorded origin would now come from the new one.
  for (const name of ['origin', 'referer']) {
    const value = headers[name] ?? ''
    if (`${value}/`.startsWith(`${settings.from}/`)) headers[name] = value.replace(settings.from, settings.url.origin)
  }
  if (url.origin !== settings.from) return 'to another origin'
  if (settings.skip.some((text) => (url.pathname + url.search).includes(text))) return 'by --skip'
  if (url.pathname === settings.url.pathname) return 'to the batch route itself'
  if (isWrite({ method }) && !settings.writes) return 'that write (see --writes)'
  if (headers.accept?.includes('text/event-stream') === true) return 'for an event stream'
  if (headers['sec-fetch-mode'] === 'no-cors') return 'in no-cors mode, which the client sends directly'
  if (!TOKEN.test(method) || lines.some(([name, value]) => !TOKEN.test(name) || NOT_IN_VALUES.test(value))) {
    return 'with a method or header that HTTP does not allow'
  }
  const hasOddContent = lines.some(([name]) => name.startsWith('content-') && !isPerCall(name))
  if (hasOddContent || (body !== undefined && (body.length >= LARGE_BODY_BYTES || !('content-type' in headers)))) {
    return 'with a body that the client sends directly'
  }
  return { method, target: url.pathname + url.search, headers, body, recorded }
}
