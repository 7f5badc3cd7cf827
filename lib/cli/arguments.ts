import { parseArgs } from 'node:util'
import { NOT_IN_VALUES, TOKEN } from '../shared/http/header-values.js'
import { Problem } from './problem.js'

const DEFAULT_ROUNDS = 5
const MAX_SECONDS = 600
const SYNOPSIS = 'fastify-multiplex bench <batch URL> <file> ' +
  '[--header \'name: value\']... [--from origin] [--skip text]... [--rounds N] [--writes] [--json] [--html file] ' +
  '[--load [--sizes 5,20,100] [--concurrency N] [--seconds N]]'

export const USAGE = `Usage: ${SYNOPSIS}

Sends the calls in the file directly and batched, compares the answers, and times both.

  <file>     A HAR that a browser saved, a batch in the wire format, or paths or URLs, one on each line
  --header   A header for every call, such as a token
  --from     Takes the file's calls to this origin, and sends them to that of the batch URL
  --skip     Leaves out the calls whose path has this text
  --rounds   How often each way is timed. The default is ${DEFAULT_ROUNDS}
  --writes   Also sends the calls that change data, many times each
  --json     Prints the report as JSON
  --html     Writes the report as a page, with a waterfall for each way
  --version  Prints the version

  --load         Measures throughput in place of a page: direct calls, and then each batch size
  --sizes        The batch sizes. The default is 5,20,100
  --concurrency  The calls in flight. The default is 100
  --seconds      The time for each way. The default is 3

Exit status: 0 when the answers agree, 1 when some differ, 2 when it cannot tell or cannot run.`

export interface CommandSettings {
  readonly url: URL
  readonly file: string
  /** With lower-case names. */
  readonly headers: Readonly<Record<string, string>>
  /** The origin whose calls are taken. */
  readonly from: string
  readonly skip: readonly string[]
  readonly html: string | undefined
  readonly rounds: number
  readonly writes: boolean
  readonly json: boolean
  readonly load: boolean
  readonly sizes: readonly number[]
  readonly concurrency: number
  readonly seconds: number
}

const OPTIONS = {
  header: { type: 'string', multiple: true, short: 'H' },
  from: { type: 'string' },
  skip: { type: 'string', multiple: true },
  html: { type: 'string' },
  rounds: { type: 'string', default: String(DEFAULT_ROUNDS) },
  writes: { type: 'boolean', default: false },
  json: { type: 'boolean', default: false },
  load: { type: 'boolean', default: false },
  sizes: { type: 'string' },
  concurrency: { type: 'string' },
  seconds: { type: 'string' },
  version: { type: 'boolean' },
  help: { type: 'boolean', short: 'h' }
} as const

/** No message repeats an argument, because any of them may be a credential. */
export function readArguments (args: string[]): CommandSettings | 'help' | 'version' {
  const { values, positionals } = parse(args)
  const { header = [], from, skip = [], html, rounds, writes, json } = values
  if (values.help === true) return 'help'
  if (values.version === true) return 'version'
  const [command, url, file, ...more] = positionals
  if (command !== 'bench' || url === undefined || file === undefined || more.length > 0) {
    throw new Problem(`Usage: ${SYNOPSIS}`)
  }
  const headers = Object.fromEntries(header.map(toHeader))
  if (skip.includes('')) throw new Problem('--skip needs a text')
  const batchUrl = toUrl(url, 'The batch URL')
  const { origin } = from === undefined ? batchUrl : toUrl(from, '--from')
  const common = { url: batchUrl, file, headers, from: origin, skip, html, writes, json }
  return { ...common, rounds: toCount(rounds, '--rounds'), ...readLoad(values) }
}

function readLoad (
  { load, sizes, concurrency, seconds }: ReturnType<typeof parse>['values']
): Pick<CommandSettings, 'load' | 'sizes' | 'concurrency' | 'seconds'> {
  if (!load && (sizes ?? concurrency ?? seconds) !== undefined) {
    throw new Problem('--sizes, --concurrency and --seconds need --load')
  }
  const time = Number(seconds ?? 3)
  if (!(time > 0 && time <= MAX_SECONDS)) throw new Problem(`--seconds must be above 0, and at most ${MAX_SECONDS}`)
  return {
    load,
    sizes: (sizes ?? '5,20,100').split(',').map((size) => toCount(size.trim(), 'Each of --sizes')),
    concurrency: toCount(concurrency ?? '100', '--concurrency'),
    seconds: time
  }
}

function toCount (text: string, what: string): number {
  if (/^[1-9]\d{0,4}$/.test(text)) return Number(text)
  throw new Problem(`${what} must be a whole number, 1 or more, of at most five digits`)
}

function parse (args: string[]): ReturnType<typeof parseArgs<{ options: typeof OPTIONS, allowPositionals: true }>> {
  try {
    return parseArgs({ args, options: OPTIONS, allowPositionals: true })
  } catch {
    throw new Problem(`An option is unknown or lacks its value. Usage: ${SYNOPSIS}`)
  }
}

function toUrl (text: string, what: string): URL {
  if (!/^https?:\/\//i.test(text) || !URL.canParse(text)) {
    throw new Problem(`${what} must be a full URL, which starts with http:// or https://`)
  }
  const url = new URL(text)
  if (url.username + url.password !== '') throw new Problem(`${what} holds a user name. Use --header instead`)
  return url
}

function toHeader (line: string): [string, string] {
  const colon = line.indexOf(':')
  const name = line.slice(0, Math.max(colon, 0)).trim().toLowerCase()
  const value = line.slice(colon + 1).trim()
  if (!TOKEN.test(name) || NOT_IN_VALUES.test(value)) throw new Problem('--header must have the form \'name: value\'')
  return [name, value]
}
